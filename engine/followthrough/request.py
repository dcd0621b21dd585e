"""What goes into the pipeline, and what comes out. Frames are indices into the request's clip."""

from dataclasses import dataclass, field, replace

from .controls.ground import Ground
from .controls.objects import Prop, Seat
from .controls.path import Travel
from .controls.pins import Gaze, Pin, Waypoint
from .controls.prompt import PromptPart
from .core import Floats, Mask
from .core.clip import Clip
from .core.errors import FollowthroughError
from .humanoid.volume import Skin
from .tasks import Task

MAX_VARIANTS = 32
MAX_POSES = 12_000_000
"""Frames times bones times variants: about a gigabyte."""


@dataclass(frozen=True)
class Controls:
    """The settings that every task takes."""

    variants: int = 4
    seed: int = 0
    variety: float = 0.5
    """From 0, where no variant gets noise, to 1. Variant 0 does not depend on the seed."""
    first_variant: int = 0
    locks: tuple[int, ...] = ()
    """`Part`s that keep their motion."""
    locked_until: int | None = None
    pins: tuple[Pin, ...] = ()
    path: Floats | Travel | None = None
    """`[point, 3]`: a line on the ground for the root to follow.

    `[point, 2]` leaves out whichever axis is up. A `Travel` also says when.
    """
    waypoints: tuple[Waypoint, ...] = ()
    gazes: tuple[Gaze, ...] = ()
    prompt: tuple[PromptPart, ...] = ()
    like: Clip | None = None
    """An action whose manner the motion takes."""
    ground: Ground | None = None
    seats: tuple[Seat, ...] = ()
    props: tuple[Prop, ...] = ()
    forward: Floats | None = None
    """The rig's forward axis in the last frame that stays."""
    skip: tuple[str, ...] = ()
    """The names of steps to switch off."""

    def __post_init__(self) -> None:
        if self.variants < 1 or self.first_variant + self.variants > MAX_VARIANTS:
            raise FollowthroughError(f"There can be 1 to {MAX_VARIANTS} variants. Ask for a number in that range.")
        if self.seed < 0:
            raise FollowthroughError(f"The seed is {self.seed}. Use 0 or more.")
        if not 0 <= self.variety <= 1:
            raise FollowthroughError(f"Variety is {self.variety}. Use a value from 0 to 1.")


@dataclass(frozen=True)
class Request:
    task: Task
    clip: Clip
    controls: Controls = field(default_factory=Controls)
    first_frame: int = 0
    """What the user calls the clip's first frame, for messages."""
    model: str = "wavelet"
    """For the worker: a shipped model's name, or a file."""
    skin: Skin | None = None
    """None takes the body's volume from its proportions."""
    only_first: bool = False
    """Whether to make only the first of the variants. The others are the same in a request of their own."""


@dataclass(frozen=True)
class Result:
    variants: tuple[Clip, ...]
    keyed: Mask
    """`[frame, bone]`: where a bone's rotation is new."""
    moved: Mask
    """`[frame, bone]`: where its offset from its parent is new."""
    notes: tuple[str, ...] = ()
    """What the user should know about how the request was met."""
    replaced_by: str = ""
    """The step, if any, that put another motion in place of the model's first variant."""
    skipped: int = 0
    """How many of the request's first frames the variants and masks leave out."""
    numbers: tuple[int, ...] = ()
    """Each variant's number, also of those that `only_first` has left out."""
    names: tuple[str, ...] = ()
    """What each variant does, where that is not what was asked of all."""
    mended: Mask | None = None
    """`[frame, damage, 2]`: what Clean Up found, and what is left. `trimmed` leaves it whole."""

    @property
    def new(self) -> Mask:
        """`[frame]`."""
        return (self.keyed | self.moved).any(1)

    def trimmed(self) -> "Result":
        """From the last frame that stays."""
        kept = slice(max(int(self.new.argmax()) - 1, 0), None)
        variants, skipped = tuple(variant.take(kept) for variant in self.variants), self.skipped + kept.start
        return replace(self, variants=variants, keyed=self.keyed[kept], moved=self.moved[kept], skipped=skipped)


def check_size(frames: int, bones: int, variants: int) -> None:
    if frames * bones * variants > MAX_POSES:
        raise FollowthroughError(
            f"{variants} variants of {frames} frames of {bones} bones would take too much memory. "
            "Ask for fewer variants or a shorter range."
        )
