"""A prompt as it was understood. `acting/reading.py` makes its parts from the text."""

from dataclasses import dataclass

MAX_LETTERS, MAX_PARTS = 2000, 32


@dataclass(frozen=True)
class Act:
    """An entry of the catalogue, and how it is done."""

    name: str
    side: int = 0
    """1 is left, and -1 right. With 0, an action that has a side uses the right."""
    count: int = 0
    """Of repeats, or of a gait's steps. 0 does not say."""
    tempo: float = 1.0
    angle: float | None = None
    """Radians to the left that the body turns in all."""
    curve: float = 0.0
    """Radians to the left that a gait turns in each second."""
    distance: float | None = None
    """Metres."""


@dataclass(frozen=True)
class PromptPart:
    text: str
    start: int
    end: int
    """The last frame before it, and its own last."""
    action: Act | None = None
    """For the whole body. Without one, the legs go on as they were."""
    gesture: Act | None = None
    manner: Act | None = None
    is_timed: bool = False
    """Whether the text says how long it lasts, so that an action is repeated to fill that time."""

    is_placed: bool = False
    """Whether the text says when it begins."""

    @property
    def is_understood(self) -> bool:
        return bool(self.action or self.gesture or self.manner)
