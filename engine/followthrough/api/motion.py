"""A BVH file's motion, and the tasks that can be run on it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Literal, TypedDict, Unpack

import numpy as np

from ..acting.reading import read, read_pose
from ..bvh import read_bvh
from ..bvh.rows import Rows
from ..bvh.writer import to_chunks
from ..cleaning.damage import summary
from ..controls import pins
from ..controls.pins import Gaze, Waypoint
from ..core import Floats, Mask
from ..core.body_map import Part
from ..core.clip import Clip
from ..core.errors import FollowthroughError, whole_number
from ..core.files import read_bytes, write_together
from ..core.timing import check_frame
from ..humanoid.finding import slots
from ..humanoid.finding.skeleton import HumanoidSkeleton
from ..models.backends.runtime import cached_model
from ..models.sampling.directions import REFERENCE_SECONDS
from ..request import Controls
from ..tasks import CleanUp, InBetween, Loop, Pose, Predict, Switch, Task, Vary
from ..tasks.switch import check_action
from . import chunks, sections
from .retargeting import retargeted

Lock = Literal["LEFT_LEG", "RIGHT_LEG", "LEFT_ARM", "RIGHT_ARM", "TORSO", "HEAD", "ROOT"]
PIN_KINDS = (*pins.PIN_LIMBS, "ROOT", "GAZE")


@dataclass(frozen=True)
class Pin:
    """Holds a hand, a foot or the head from `start` to `end`: at a point, or else where it is at `start`.

    With `ROOT` it is a waypoint, and the hips are over the point. With `GAZE` the face turns to the point.
    """

    limb: Literal["LEFT_HAND", "RIGHT_HAND", "LEFT_FOOT", "RIGHT_FOOT", "HEAD", "ROOT", "GAZE"]
    start: int
    end: int
    point: Sequence[float] | None = None
    facing: Sequence[float] | None = None
    """For a waypoint, the direction in which the body faces."""
    rotation: bool = False
    """Whether a hand, a foot or the head also keeps the rotation that it has at `start`."""


class Options(TypedDict, total=False):
    """What every task takes."""

    variants: int
    seed: int
    variety: float
    pins: Iterable[Pin]
    path: Sequence[Sequence[float]] | None
    """Points on the ground, along the two level axes: X and Z if Y is up, X and Y if Z is, Y and Z if X is."""
    plant_feet: bool
    model: str | PathLike[str]
    """`wavelet`, `dct`, `haar`, or a model file."""
    device: str | None
    progress: Callable[[float], None]


@dataclass(frozen=True, eq=False)
class Motion:
    """A BVH file's skeleton and frames. A task leaves it as it is, and returns its variants."""

    _recording: chunks.Recording = field(repr=False)
    _corrections: slots.Picks = field(repr=False)
    notes: tuple[str, ...] = ()
    """What you should know about how its file was mended, or how the task that made it was met."""
    _mended: Mask | None = field(default=None, repr=False)

    @classmethod
    def read(cls, path: str | PathLike[str], body_map: str | PathLike[str] | None = None) -> "Motion":
        picks = slots.from_text(read_bytes(Path(body_map), slots.MAX_BYTES), Path(body_map).name) if body_map else {}
        bvh = read_bvh(Path(path), with_lost=True)
        return cls(chunks.Recording(replace(bvh, values=bvh.values[:0]), Rows((bvh.values,))), picks, bvh.notes)

    def write(self, path: str | PathLike[str]) -> None:
        write_all([self], [Path(path)])

    def __len__(self) -> int:
        return len(self._recording.rows)

    @property
    def fps(self) -> float:
        return self._recording.header.fps

    @property
    def bones(self) -> tuple[str, ...]:
        return self._recording.header.skeleton.bones

    @property
    def parents(self) -> tuple[int, ...]:
        """Each bone's parent's index, or -1."""
        return self._recording.header.skeleton.parents

    @cached_property
    def positions(self) -> Floats:
        """`[frame, bone, 3]`, in the world and in the file's unit."""
        return positions_of(self, 0, len(self))

    def predict(
        self,
        frame: int | None = None,
        length: int | None = None,
        *,
        lock: Iterable[Lock] = (),
        prompt: str = "",
        like: "Motion | None" = None,
        **options: Unpack[Options],
    ) -> list["Motion"]:
        """New motion after `frame`. By default, two seconds after the last frame."""
        (start, end), lock = self._after(frame, length, 2), tuple(lock)
        if lock and start == len(self) - 1:
            raise FollowthroughError("Nothing follows the last frame for a lock to keep. Give an earlier frame.")
        return self._make(Predict(start, end), lock, options, prompt=prompt, like=like)

    def in_between(
        self,
        start: int = 0,
        end: int | None = None,
        *,
        keys: Iterable[int] = (),
        lock: Iterable[Lock] = (),
        prompt: str = "",
        like: "Motion | None" = None,
        **options: Unpack[Options],
    ) -> list["Motion"]:
        """New motion between two poses, and through the poses at `keys`."""
        task = InBetween(*self._range(start, end), tuple(whole_number(key, "A key") for key in keys))
        return self._make(task, lock, options, prompt=prompt, like=like)

    def vary(
        self,
        start: int = 0,
        end: int | None = None,
        *,
        strength: float = Vary.strength,
        lock: Iterable[Lock] = (),
        prompt: str = "",
        like: "Motion | None" = None,
        **options: Unpack[Options],
    ) -> list["Motion"]:
        return self._make(Vary(*self._range(start, end), strength), lock, options, prompt=prompt, like=like)

    def pose(self, frame: int | None = None, *, prompt: str = "", **options: Unpack[Options]) -> list["Motion"]:
        """One new pose that meets the pins of a frame. By default it follows the last frame."""
        frame = len(self) if frame is None else whole_number(frame, "The frame")
        return self._make(Pose(frame - 1, frame), (), options, prompt=prompt)

    def switch(
        self, action: "Motion", frame: int | None = None, length: int | None = None, **options: Unpack[Options]
    ) -> list["Motion"]:
        """A transition after `frame`, by default of one second, and then `action`."""
        return self._make(Switch(*self._after(frame, length, 1)), (), options, action)

    def loop(
        self, start: int = 0, end: int | None = None, *, in_place: bool = False, **options: Unpack[Options]
    ) -> list["Motion"]:
        return self._make(Loop(*self._range(start, end), in_place), (), options)

    def clean_up(
        self,
        start: int = 0,
        end: int | None = None,
        *,
        strength: float = CleanUp.strength,
        lock: Iterable[Lock] = (),
        **options: Unpack[Options],
    ) -> list["Motion"]:
        """Mend a capture. The variants differ only where tracking froze or was lost."""
        task = CleanUp(*self._range(start, end), strength, tuple(lock), includes_ends=True)
        controls = replace(controls_of(options, task.lock), locked_until=None)
        if options.get("pins") or options.get("path") is not None:
            raise FollowthroughError("Clean Up keeps the performance, so it takes no pins and no path. Use Vary.")
        self._check(task)
        model = cached_model(options.get("model", "wavelet"), options.get("device"))
        progress = options.get("progress", lambda share: None)
        made, marks = sections.clean_up(model, self._recording, self._corrections, task, controls, progress)
        notes, header = (summary(marks, 0),), self._recording.header
        header = replace(header, lost=header.lost * any(np.isnan(piece).any() for piece in made[0].pieces))
        return [Motion(chunks.Recording(header, rows), self._corrections, notes, marks[..., 0]) for rows in made]

    def retarget(
        self, to: "Motion", progress: Callable[[float], None] = lambda share: None, *, clean_up: bool = False
    ) -> "Motion":
        """This motion on the skeleton of another, at its own frame rate."""
        (source,) = self.clean_up() if clean_up else (self,)
        made = retargeted(source._whole, to._whole, (self._corrections, to._corrections), progress)
        return Motion(made, to._corrections, source.notes * clean_up)

    @property
    def _whole(self) -> chunks.Recording:
        """Only Clean Up takes a file in which tracking was lost."""
        if self._recording.header.lost:
            raise FollowthroughError(self._recording.header.lost)
        return self._recording

    def _check(self, task: Task) -> None:
        for frame in task.known_frames:
            if not 0 <= frame < len(self):
                raise FollowthroughError(
                    f"'{self._recording.header.skeleton.name}' has no frame {frame}. Use frames 0 to {len(self) - 1}."
                )
        task.check(self.fps)

    def _range(self, start: int, end: int | None) -> tuple[int, int]:
        return whole_number(start, "The start"), len(self) - 1 if end is None else whole_number(end, "The end")

    def _after(self, frame: int | None, length: int | None, default_seconds: int) -> tuple[int, int]:
        """The last frame that stays, and the last new one."""
        start = len(self) - 1 if frame is None else whole_number(frame, "The frame")
        return start, start + (
            round(default_seconds * self.fps) if length is None else whole_number(length, "The length")
        )

    def _make(
        self,
        task: Task,
        lock: Iterable[str],
        options: Options,
        action: "Motion | None" = None,
        prompt: str = "",
        like: "Motion | None" = None,
    ) -> list["Motion"]:
        first = chunks.first_frame(task, self.fps)
        controls = controls_of(options, lock, first, len(self))
        self._check(task)
        model = cached_model(options.get("model", "wavelet"), options.get("device"))
        reader = read_pose if isinstance(task, Pose) else read
        reading = reader(prompt, task.start, task.end, self.fps, model.actions, model.settings.has_captions)
        parts = tuple(replace(part, start=part.start - first, end=part.end - first) for part in reading.parts)
        controls = replace(controls, prompt=parts, like=None if like is None else like._as_reference())
        target, progress = None if action is None else self._alike(action), options.get("progress", lambda share: None)
        made, notes = chunks.run(model, self._whole, self._corrections, task, target, controls, progress)
        return [
            Motion(replace(self._recording, rows=rows), self._corrections, (*reading.notes, *notes)) for rows in made
        ]

    def _as_reference(self) -> Clip:
        frames = np.arange(min(len(self), round(REFERENCE_SECONDS * self.fps)))
        clip = self._whole.part(frames).clip()
        return HumanoidSkeleton.in_clip(clip, self._corrections).reduce(clip)

    def _alike(self, other: "Motion") -> chunks.Recording:
        """Another file's motion, on this one's skeleton."""
        check_action(other._recording.header.skeleton.name, len(other), other.fps)
        ours, theirs = self._recording.header.skeleton, other._recording.header.skeleton
        if (ours.bones, ours.parents) == (theirs.bones, theirs.parents):
            # Each file's root offset is arbitrary; the bones' lengths and directions must agree.
            shapes = [skeleton.rest_positions - skeleton.rest_positions[0] for skeleton in (ours, theirs)]
            if np.abs(shapes[0] - shapes[1]).max() <= 0.03 * np.ptp(shapes[0], axis=0).max():
                return other._whole
        return other.retarget(self)._recording


def positions_of(motion: Motion, start: int, stop: int) -> Floats:
    """`motion.positions[start:stop]`, without working out the other frames."""
    header, rows = motion._whole.header, motion._recording.rows.between(start, stop)
    positions, at = np.empty((len(rows), len(motion.bones), 3)), 0
    for values in rows.chunks(chunks.CHUNK_POSES // len(motion.bones) + 1):
        positions[at : at + len(values)] = replace(header, values=values).clip().positions
        at += len(values)
    return positions


def damage_of(motion: Motion) -> Mask:
    """`[frame, damage]` for a motion that `clean_up` made."""
    assert motion._mended is not None
    return motion._mended


def write_all(motions: Sequence[Motion], paths: Sequence[Path], force: bool = False) -> None:
    """All of the files, or none. With `force`, write-protected ones are replaced too."""
    contents = (to_chunks(motion._recording.header, motion._recording.rows) for motion in motions)
    write_together(zip(paths, contents, strict=False), force)


def controls_of(options: Options, lock: Iterable[str] = (), first: int = 0, count: int = 1) -> Controls:
    """Check the options, and count their frames from `first` of a file that has `count`."""
    if unknown := sorted(set(options) - set(Options.__annotations__)):
        raise TypeError(f"There is no option '{unknown[0]}'. Use {', '.join(Options.__annotations__)}.")
    held = [_constraint(pin, first) for pin in options.get("pins", ())]
    path = options.get("path")
    return Controls(
        variants=whole_number(options.get("variants", 1), "The number of variants"),
        seed=whole_number(options.get("seed", 0), "The seed"),
        variety=options.get("variety", Controls.variety),
        locks=tuple(_one_of(dict(Part.__members__), name) for name in lock),
        locked_until=count - 1 - first,
        pins=tuple(one for one in held if isinstance(one, pins.Pin)),
        waypoints=tuple(one for one in held if isinstance(one, Waypoint)),
        gazes=tuple(one for one in held if isinstance(one, Gaze)),
        path=None if path is None else _points(path, 2, "a path"),
        skip=() if options.get("plant_feet", True) else ("plant_feet",),
    )


def _constraint(pin: Pin, first: int) -> pins.Pin | Waypoint | Gaze:
    if pin.limb not in PIN_KINDS:
        raise FollowthroughError(f"There is no part '{pin.limb}'. Use one of {', '.join(PIN_KINDS)}.")
    frames = [whole_number(frame, f"A frame of the pin of {pin.limb}") for frame in (pin.start, pin.end)]
    check_frame(max(frames, key=abs), f"The pin of {pin.limb}")
    start, end = (frame - first for frame in frames)
    point = None if pin.point is None else _points([pin.point], 3, "a pin's point")[0]
    if pin.rotation and pin.limb not in pins.PIN_LIMBS:
        raise FollowthroughError(f"A pin of {pin.limb} has no rotation. Use it for a hand, a foot or the head.")
    if pin.limb == "ROOT":
        return Waypoint(start, end, point, None if pin.facing is None else _points([pin.facing], 3, "a direction")[0])
    if pin.facing is not None:
        raise FollowthroughError(f"A pin of {pin.limb} has no facing. Leave it out, or use ROOT for a waypoint.")
    if pin.limb != "GAZE":
        return pins.Pin(pins.PIN_LIMBS[pin.limb], start, end, point, bool(pin.rotation))
    if point is None:
        raise FollowthroughError("A gaze has no target. Give it the point to look at.")
    return Gaze(start, end, point)


def _one_of(parts: dict[str, Part], name: str) -> Part:
    if name not in parts:
        raise FollowthroughError(f"There is no part '{name}'. Use one of {', '.join(parts)}.")
    return parts[name]


def _points(points: Sequence[Sequence[float]], size: int, what: str) -> Floats:
    try:
        return np.asarray_chkfinite(points, float).reshape(len(points), size)
    except (ValueError, TypeError):
        raise FollowthroughError(f"That is not {what}. Give {size} finite numbers for each point.") from None
