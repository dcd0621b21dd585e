"""The public Python interface: every control, on BVH motion. Frames count from 0."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Literal, TypedDict, Unpack

import numpy as np

from . import pipeline
from .bvh import Bvh, read_bvh
from .bvh.writer import to_bytes
from .constraints import pins
from .core import Floats
from .core.body_map import Part
from .core.clip import Clip
from .core.errors import FollowthroughError
from .core.files import read_bytes, write_together
from .humanoid.finding import slots
from .humanoid.finding.skeleton import HumanoidSkeleton
from .humanoid.retarget.continuity import PAST_SECONDS
from .models.backends.runtime import cached_model
from .request import Controls, Request
from .tasks import InBetween, Loop, Predict, Switch, Task, Vary
from .tasks.switch import check_action

Lock = Literal["LEFT_LEG", "RIGHT_LEG", "LEFT_ARM", "RIGHT_ARM", "TORSO", "HEAD", "ROOT"]
_SECONDS_AFTER = 2.5


@dataclass(frozen=True)
class Pin:
    """Holds a hand or foot from `start` to `end`: at a point, or else where it is at `start`."""

    limb: Literal["LEFT_HAND", "RIGHT_HAND", "LEFT_FOOT", "RIGHT_FOOT"]
    start: int
    end: int
    point: Sequence[float] | None = None


class Options(TypedDict, total=False):
    """What every task takes."""

    variants: int
    seed: int
    variety: float
    pins: Iterable[Pin]
    path: Sequence[Sequence[float]] | None
    """Points on the ground, as X and Z."""
    plant_feet: bool
    model: str | PathLike[str]
    """`wavelet`, `dct`, `haar`, or a model file."""
    device: str | None
    progress: Callable[[float], None]


@dataclass(frozen=True, eq=False)
class Motion:
    """A BVH file's skeleton and frames. A task leaves it as it is, and returns its variants."""

    _bvh: Bvh = field(repr=False)
    _corrections: slots.Picks = field(repr=False)
    notes: tuple[str, ...] = ()
    """What you should know about how the task that made it was met."""

    @classmethod
    def read(cls, path: str | PathLike[str], body_map: str | PathLike[str] | None = None) -> "Motion":
        picks = slots.from_text(read_bytes(Path(body_map), slots.MAX_BYTES), Path(body_map).name) if body_map else {}
        return cls(read_bvh(Path(path)), picks)

    def write(self, path: str | PathLike[str]) -> None:
        write_all([self], [Path(path)])

    def __len__(self) -> int:
        return len(self._bvh.values)

    @property
    def fps(self) -> float:
        return self._bvh.fps

    @property
    def bones(self) -> tuple[str, ...]:
        return self._bvh.skeleton.bones

    @property
    def parents(self) -> tuple[int, ...]:
        """Each bone's parent's index, or -1."""
        return self._bvh.skeleton.parents

    @cached_property
    def positions(self) -> Floats:
        """`[frame, bone, 3]`, in the world and in the file's unit."""
        return self._bvh.clip().positions

    def predict(
        self,
        frame: int | None = None,
        length: int | None = None,
        *,
        lock: Iterable[Lock] = (),
        **options: Unpack[Options],
    ) -> list["Motion"]:
        """New motion after `frame`. By default, two seconds after the last frame."""
        start, lock = self._or_last(frame), tuple(lock)
        if lock and start == len(self) - 1:
            raise FollowthroughError("Nothing follows the last frame for a lock to keep. Give an earlier frame.")
        return self._make(Predict(start, start + (round(2 * self.fps) if length is None else length)), lock, options)

    def in_between(
        self,
        start: int = 0,
        end: int | None = None,
        *,
        keys: Iterable[int] = (),
        lock: Iterable[Lock] = (),
        **options: Unpack[Options],
    ) -> list["Motion"]:
        """New motion between two poses, and through the poses at `keys`."""
        return self._make(InBetween(start, self._or_last(end), tuple(keys)), lock, options)

    def vary(
        self,
        start: int = 0,
        end: int | None = None,
        *,
        strength: float = Vary.strength,
        lock: Iterable[Lock] = (),
        **options: Unpack[Options],
    ) -> list["Motion"]:
        return self._make(Vary(start, self._or_last(end), strength), lock, options)

    def switch(
        self, action: "Motion", frame: int | None = None, length: int | None = None, **options: Unpack[Options]
    ) -> list["Motion"]:
        """A transition after `frame`, by default of one second, and then `action`."""
        start = self._or_last(frame)
        return self._make(Switch(start, start + (round(self.fps) if length is None else length)), (), options, action)

    def loop(
        self, start: int = 0, end: int | None = None, *, in_place: bool = False, **options: Unpack[Options]
    ) -> list["Motion"]:
        return self._make(Loop(start, self._or_last(end), in_place), (), options)

    def _or_last(self, frame: int | None) -> int:
        return len(self) - 1 if frame is None else frame

    def _make(
        self, task: Task, lock: Iterable[str], options: Options, action: "Motion | None" = None
    ) -> list["Motion"]:
        """The engine gets only the frames near the range, so a long file costs no more than a short one."""
        for frame in task.known_frames:
            if not 0 <= frame < len(self):
                raise FollowthroughError(
                    f"'{self._bvh.skeleton.name}' has no frame {frame}. Use frames 0 to {len(self) - 1}."
                )
        task.check(self.fps)
        first, values = max(task.start - round(PAST_SECONDS * self.fps), 0), self._bvh.values
        near = replace(self._bvh, values=values[first : task.end + 1 + round(_SECONDS_AFTER * self.fps)])
        humanoid = HumanoidSkeleton.in_clip(clip := near.clip(), self._corrections)
        if action is not None:
            task, values = Switch(task.start, task.end, humanoid.reduce(self._alike(action))), values[:first]
        request = Request(
            task.shifted(-first), humanoid.reduce(clip), _controls(options, lock, first, len(self)), first
        )
        model = cached_model(options.get("model", "wavelet"), options.get("device"))
        result = pipeline.run(model, request, options.get("progress", lambda share: None))
        made = (near.with_clip(humanoid.expand(variant)).values for variant in result.variants)
        wholes = (np.concatenate([values[:first], new, values[first + len(new) :]]) for new in made)
        return [Motion(replace(near, values=whole), self._corrections, result.notes) for whole in wholes]

    def _alike(self, other: "Motion") -> Clip:
        """Another file's motion at this one's frame rate."""
        ours, theirs = self._bvh.skeleton, other._bvh.skeleton
        if (ours.bones, ours.parents) == (theirs.bones, theirs.parents):
            # Each file's root offset is arbitrary; the bones' lengths and directions must agree.
            shapes = [skeleton.rest_positions - skeleton.rest_positions[0] for skeleton in (ours, theirs)]
            if np.abs(shapes[0] - shapes[1]).max() <= 0.03 * np.ptp(shapes[0], axis=0).max():
                check_action(theirs.name, len(other), other.fps)
                return other._bvh.clip().at_rate(self.fps)
        raise FollowthroughError(
            f"'{theirs.name}' was made for another skeleton than '{ours.name}'. Retarget it first."
        )


def write_all(motions: Sequence[Motion], paths: Sequence[Path]) -> None:
    """All of the files, or none."""
    write_together((path, to_bytes(motion._bvh)) for motion, path in zip(motions, paths, strict=False))


def _controls(options: Options, lock: Iterable[str], first: int, count: int) -> Controls:
    if unknown := sorted(set(options) - set(Options.__annotations__)):
        raise TypeError(f"There is no option '{unknown[0]}'. Use {', '.join(Options.__annotations__)}.")
    pinned = tuple(
        pins.Pin(
            _one_of(pins.PIN_LIMBS, pin.limb),
            pin.start - first,
            pin.end - first,
            None if pin.point is None else _points([pin.point], 3, "a pin's point")[0],
        )
        for pin in options.get("pins", ())
    )
    path = options.get("path")
    return Controls(
        variants=options.get("variants", 1),
        seed=options.get("seed", 0),
        variety=options.get("variety", Controls.variety),
        locks=tuple(_one_of(dict(Part.__members__), name) for name in lock),
        locked_until=count - 1 - first,
        pins=pinned,
        path=None if path is None else np.insert(_points(path, 2, "a path"), 1, 0, axis=1),
        skip=() if options.get("plant_feet", True) else ("plant_feet",),
    )


def _one_of(parts: dict[str, Part], name: str) -> Part:
    if name not in parts:
        raise FollowthroughError(f"There is no part '{name}'. Use one of {', '.join(parts)}.")
    return parts[name]


def _points(points: Sequence[Sequence[float]], size: int, what: str) -> Floats:
    try:
        return np.asarray_chkfinite(points, float).reshape(len(points), size)
    except (ValueError, TypeError):
        raise FollowthroughError(f"That is not {what}. Give {size} finite numbers for each point.") from None
