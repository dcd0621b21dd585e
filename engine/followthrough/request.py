"""The one request: a clip, the frames to make anew, and what must hold in them.

Frames here are indices into the request's clip.
"""

from dataclasses import dataclass, field
from typing import Literal

from .core import Floats, Mask
from .core.clip import Clip
from .core.errors import FollowthroughError
from .humanoid.parts import Part

Task = Literal["predict", "in_between", "vary", "switch", "loop"]
PIN_LIMBS = {
    "LEFT_HAND": Part.LEFT_ARM,
    "RIGHT_HAND": Part.RIGHT_ARM,
    "LEFT_FOOT": Part.LEFT_LEG,
    "RIGHT_FOOT": Part.RIGHT_LEG,
}
DEFAULT_STRENGTH = 0.8
MAX_SECONDS = 60
MAX_VARIANTS = 32
MAX_ACTION_SECONDS = 600
MAX_FPS = 1000
MAX_POSES = 12_000_000
"""Frames times bones times variants: about a gigabyte."""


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
    """From 0, where every variant is the likeliest motion, to 1. Variant 0 does not depend on the seed."""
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
class Order:
    """A task with all its inputs. The pose at `start` is the last one that stays."""

    task: Task
    clip: Clip
    start: int
    end: int
    """The last new frame of a prediction or transition; otherwise the pose that the new motion leads to."""
    controls: Controls = field(default_factory=Controls)
    keys: tuple[int, ...] = ()
    """Poses that an in-between passes through."""
    strength: float = DEFAULT_STRENGTH
    target: Clip | None = None
    in_place: bool = False
    first_frame: int = 0
    """What the user calls the clip's first frame, for messages."""
    model: str = "wavelet"
    """For the worker: a shipped model's name, or a file."""


@dataclass(frozen=True)
class Request:
    clip: Clip
    free: Mask
    """`[frame]`: true where new motion is wanted. The first frame never is."""
    strength: float | None = None
    """From 0 to 1, how far to depart from the clip's own motion in the free frames. None ignores that motion."""
    first_frame: int = 0
    past: Clip | None = None
    """The frames with which each variant begins, if `clip` has others in their place for the model to see."""


@dataclass(frozen=True)
class Result:
    variants: tuple[Clip, ...]
    keyed: Mask
    """`[frame, bone]`: where a bone's rotation is new."""
    moved: Mask
    """`[frame, bone]`: where its offset from its parent is new."""
    notes: tuple[str, ...] = ()
    """What the user should know about how the request was met."""
    skipped: int = 0
    """How many of the request's first frames the variants and masks leave out."""

    @property
    def new(self) -> Mask:
        """`[frame]`."""
        return (self.keyed | self.moved).any(1)

    def trimmed(self) -> "Result":
        """From the last frame that stays."""
        first = int(self.new.argmax()) - 1
        variants = tuple(variant.take(slice(first, None)) for variant in self.variants)
        return Result(variants, self.keyed[first:], self.moved[first:], self.notes, self.skipped + first)


def check_action(name: str, frames: int, fps: float) -> None:
    """For the action that a switch leads to."""
    if frames > MAX_ACTION_SECONDS * fps:
        raise FollowthroughError(f"'{name}' is over {MAX_ACTION_SECONDS // 60} minutes long. Switch to a part of it.")


def check_size(frames: int, bones: int, variants: int) -> None:
    if frames * bones * variants > MAX_POSES:
        raise FollowthroughError(
            f"{variants} variants of {frames} frames of {bones} bones would take too much memory. "
            "Ask for fewer variants or a shorter range."
        )


def check_frames(task: Task, start: int, end: int, fps: float) -> None:
    """Refuse an order's `start` and `end`, in the user's numbering, if nothing can be made of them."""
    if not 1 <= fps <= MAX_FPS:
        raise FollowthroughError(f"The frame rate is {fps:g}. Use one from 1 to {MAX_FPS} frames a second.")
    most = round(MAX_SECONDS * fps)
    if task in ("predict", "switch"):
        if not 1 <= end - start <= most:
            raise FollowthroughError(
                f"A length of {end - start} frames cannot be made. Ask for 1 to {most} ({MAX_SECONDS} seconds)."
            )
        return
    least = 6 if task == "loop" else 2
    if end < start:
        raise FollowthroughError(f"The range {start} to {end} runs backwards. Swap its start and end.")
    if end - start < least:
        raise FollowthroughError(
            f"The range {start} to {end} leaves no room for new motion. End it at frame {start + least} or later."
        )
    if end - start > most:
        raise FollowthroughError(
            f"The range {start} to {end} is over {MAX_SECONDS} seconds long. End it at frame {start + most} or sooner."
        )
