"""The one request: a clip, the frames to make anew, and what must hold in them.

Frames here are indices into the request's clip.
"""

from dataclasses import dataclass

from ..arrays import Floats, Mask
from ..body.parts import Part
from ..clip import Clip
from ..errors import FollowthroughError

MAX_SECONDS = 60
MAX_VARIANTS = 32


@dataclass(frozen=True)
class Pin:
    """Holds a hand or foot from `start` to `end`, both included."""

    limb: int
    """The limb's `Part`."""
    start: int
    end: int
    target: Floats | None = None
    """`[frame, 3]` over the whole clip, or `[3]`. None holds the place that the limb has at `start`."""


@dataclass(frozen=True)
class Controls:
    variants: int = 4
    seed: int = 0
    variety: float = 0.5
    """From 0, where every variant is the likeliest motion, to 1. Variant 0 is always the likeliest."""
    first_variant: int = 0
    locks: tuple[int, ...] = ()
    """`Part`s that keep their motion."""
    locked_until: int | None = None
    pins: tuple[Pin, ...] = ()
    path: Floats | None = None
    """`[point, 3]`: a line on the ground for the root to follow."""
    plant_feet: bool = True

    def __post_init__(self) -> None:
        if self.variants < 1 or self.first_variant + self.variants > MAX_VARIANTS:
            raise FollowthroughError(f"There can be 1 to {MAX_VARIANTS} variants. Ask for a number in that range.")
        if self.seed < 0:
            raise FollowthroughError(f"The seed is {self.seed}. Use 0 or more.")
        if not 0 <= self.variety <= 1:
            raise FollowthroughError(f"Variety is {self.variety}. Use a value from 0 to 1.")


@dataclass(frozen=True)
class Request:
    clip: Clip
    free: Mask
    """`[frame]`: true where new motion is wanted. The first frame never is."""
    strength: float | None = None
    """From 0 to 1, how far to depart from the clip's own motion in the free frames. None ignores that motion."""
    first_frame: int = 0
    """What the user calls the clip's first frame, for messages."""


@dataclass(frozen=True)
class Result:
    variants: tuple[Clip, ...]
    """Each has the request's frames."""
    keyed: Mask
    """`[frame, bone]`: where a bone's rotation is new."""
    moved: Mask
    """`[frame, bone]`: where its offset from its parent is new."""
    notes: tuple[str, ...] = ()
    """What the user should know about how the request was met."""


def check_range(start: int, end: int, fps: float, least: int = 2) -> None:
    """Refuse a range whose ends are fewer than `least` frames apart, or too far."""
    if end < start:
        raise FollowthroughError(f"The range {start} to {end} runs backwards. Swap its start and end.")
    if end - start < least:
        raise FollowthroughError(
            f"The range {start} to {end} leaves no room for new motion. End it at frame {start + least} or later."
        )
    check_length(end - start, fps)


def check_length(length: int, fps: float) -> None:
    most = round(MAX_SECONDS * fps)
    if not 1 <= length <= most:
        raise FollowthroughError(
            f"A length of {length} frames cannot be made. Ask for 1 to {most} frames ({MAX_SECONDS} seconds)."
        )


def part_name(part: int) -> str:
    return Part(part).name.lower().replace("_", " ")
