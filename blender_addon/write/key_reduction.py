"""Reduce accepted motion to few Bézier keys. What counts is how far the body moves, so each attempt is tried on it."""

import itertools
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from bpy.types import Object, Scene

from followthrough.core import Floats, Ints, geometry
from followthrough.core.clip import Clip
from followthrough.core.timing import runs
from followthrough.humanoid import standard
from followthrough.humanoid.retarget import to_body

from ..data.channels import TRANSFORMS, Channel
from ..data.progress import Progress, Work
from ..rig import anatomy, sampling
from ..rig.graph import RigGraph
from ..rig.sampling import Take
from ..solve.controls.finding import RigControls
from ..solve.probing.roles import probed
from .action.blending import Blend
from .action.fitting import Splines, slopes_of
from .action.keys import Run
from .pending import placing, storage
from .pending.storage import Variant
from .trying import tried

PLANTED_SHARE = 0.2
"""Of the tolerance, for a foot that stands."""
_ATTEMPTS = 14  # After these, a frame that still misses gets a key in every track.
_MARGIN = 0.995  # Blender plays keys in single precision.
_STANDING_SPEED, _EXTENT = 0.15, 0.15  # Metres a second; and metres from a joint to the skin that it turns.
_STEP_SECONDS, _FEWEST_FRAMES = 0.1, 48  # Of one step.
_GROUP_FRAMES = 8000  # Summed over the tracks that are fitted in one step.
_WHAT = "Fewer Keys"
_SAMPLING, _LEFT = 0.15, 0.7  # Shares of the progress: for the dense motion, and of the rest that an attempt leaves.


@dataclass(frozen=True)
class _Track:
    """The channels of one property, which share their keys' frames."""

    rows: list[int]
    """Among the variant's curves."""
    allowed: float
    """A first guess, in the property's own unit."""
    moves: list[int]
    """The humanoid bones that it moves."""


class _Group:
    """Tracks that are fitted together. Arrays are `[track, frame, ...]`."""

    def __init__(self, tracks: list[_Track], variant: Variant) -> None:
        self.tracks, firsts, count = tracks, [track.rows[0] for track in tracks], len(variant.frames)
        self.values, slopes = np.zeros((2, len(tracks), count, 4))
        keyed, breaks = variant.keyed[firsts], variant.breaks[firsts]
        fixed = ~keyed | breaks | np.roll(breaks, 1, 1)
        for at, track in enumerate(tracks):
            self.values[at, :, : len(track.rows)] = variant.values[track.rows].T
            for run in runs(keyed[at]):
                slopes[at, run], fixed[at, [run.start, run.stop - 1]] = slopes_of(self.values[at, run]), True
        self.splines = Splines(self.values.reshape(-1, 4), slopes.reshape(-1, 4), fixed.ravel())
        self.allowed = np.outer([track.allowed for track in tracks], np.ones(count))

    def fit(self) -> Floats:
        """Returns what the keys add to the dense values."""
        self.splines.refine(self.allowed.ravel())
        return self.splines.fitted.reshape(self.values.shape) - self.values

    def tighten(self, excess: Floats, attempt: int) -> None:
        """`excess[frame, bone]` is the body's miss as a share of its limit."""
        for track, allowed in zip(self.tracks, self.allowed, strict=True):
            if attempt >= _ATTEMPTS:
                allowed[excess.max(1) > 1] = 0
            elif track.moves:
                worst = excess[:, track.moves].max(1)
                allowed *= np.where(worst > 1, 0.55 / np.sqrt(np.clip(worst, 1, 4)), 1)


def reduce_keys(scene: Scene, rig: Object, tolerance: float) -> Work[Callable[[placing.Target], None]]:
    """Fit the variant that plays, in short steps. Returns what writes the keys.

    `tolerance` is a share of the height. Nothing is changed here, so the caller may stop at any yield.
    """
    graph, pending = RigGraph.of(rig, anatomy.humanoid_of(rig)), storage.load(rig)
    variant, takes = pending.variants[rig.followthrough.shown], []
    names, frames = [pending.names[row] for row in variant.rows], range(variant.frames[0], variant.frames[-1] + 1)
    # A polished property keeps its keys.
    spared = {pending.names[row].path for target in placing.targets_of(rig, pending) for _, row in target.polish}
    in_strip = tuple(itertools.compress(names, variant.in_strip))
    blend = Blend.of(rig, in_strip, variant.frames) if in_strip else None
    for part in _in_steps(len(frames)):
        takes.append(sampling.sample(scene, rig, graph, frames[part]))
        yield Progress(_WHAT, _SAMPLING * part.stop / len(frames))
    take = Take(*map(np.concatenate, zip(*(vars(one).values() for one in takes), strict=True)))
    space, metres = take.space(), tolerance * standard.HEIGHT
    dense = take.clip(graph, sampling.fps_of(scene), space)
    scale = to_body.calibrate(dense).scale
    controls = yield from probed(scene, rig, RigControls(graph, take, slice(None)), frames)
    wanted, limits = _points(dense, scale), _limits(dense, scale, _MARGIN * metres)
    tracks, size, groups = _tracks(names, variant, controls, metres, spared), max(_GROUP_FRAMES // len(frames), 1), []
    for first in range(0, len(tracks), size):
        yield Progress(_WHAT, _SAMPLING)
        groups.append(_Group(tracks[first : first + size], variant))

    rows, places = _places(graph, names)
    errors, changes = np.zeros(variant.keyed.shape), np.zeros(take.values.shape)
    excess = np.zeros(limits.shape)
    for attempt in itertools.count():
        done, then = (1 - (1 - _SAMPLING) * _LEFT**count for count in (attempt, attempt + 1))
        before = errors[rows]
        for group in groups:
            for track, error in zip(group.tracks, group.fit(), strict=True):
                errors[track.rows] = error.T[: len(track.rows)]
            yield Progress(_WHAT, done)
        played = errors.copy()
        if blend:
            played[variant.in_strip] = blend.effect_of(errors[variant.in_strip])
        changes[:] = 0
        np.add.at(changes.reshape(len(frames), -1).T, places, played[rows])
        changed = np.flatnonzero((errors[rows] != before).any(0))
        for part in _in_steps(len(changed)):
            at = changed[part]
            clip = tried(scene, rig, graph, _at(take, at), (at + frames.start).tolist(), changes[at], space)
            excess[at] = geometry.length(_points(clip, scale) - wanted[at]).max(2) / limits[at]
            yield Progress(_WHAT, done + (then - done) * part.stop / len(changed))
        if excess.max() <= 1 or (attempt > _ATTEMPTS and not len(changed)):
            break
        for group in groups:
            group.tighten(excess, attempt)
    return partial(_write, variant, groups)


def _in_steps(count: int) -> Iterator[slice]:
    """Parts of so many frames. Each is sized by how long the caller took over the one before."""
    start, size = 0, 2.0 * _FEWEST_FRAMES
    while start < count:
        began, part = time.perf_counter(), slice(start, min(start + round(size), count))
        yield part
        size = max(size * min(_STEP_SECONDS / (time.perf_counter() - began + 1e-9), 8), _FEWEST_FRAMES)
        start = part.stop


def _at(take: Take, frames: Ints) -> Take:
    return Take(*(array[frames] for array in vars(take).values()))


def _points(clip: Clip, scale: float) -> Floats:
    """`[frame, bone, point, 3]` in metres: each joint, and points beside it that show its turn."""
    joints = clip.positions[:, :, None] / scale
    return np.concatenate([joints, joints + _EXTENT * geometry.inverse(clip.rotations)], axis=2)


def _limits(clip: Clip, scale: float, metres: float) -> Floats:
    """`[frame, bone]`."""
    assert clip.skeleton.body_map
    feet = [limb.end for limb in clip.skeleton.body_map.limbs[:2]]
    speeds = geometry.length(np.gradient(clip.positions[:, feet], axis=0)) * clip.fps / scale
    limits = np.full(clip.positions.shape[:2], metres)
    limits[:, feet] *= np.where(speeds < _STANDING_SPEED, PLANTED_SHARE, 1)
    return limits


def _tracks(
    names: list[Channel], variant: Variant, controls: RigControls, metres: float, spared: set[str]
) -> list[_Track]:
    rows = defaultdict(list)
    for row, channel in enumerate(names):
        if channel.path.rpartition(".")[2] in TRANSFORMS and channel.path not in spared:
            rows[channel.path, variant.in_strip[row], variant.keyed[row].tobytes()].append(row)
    skeleton, moves = controls.humanoid.skeleton, defaultdict(list)
    for bone in range(len(skeleton.bones)):
        for node in controls.of_bones([*skeleton.lineage(bone), *controls.body.spine * controls.graph.is_rigify]):
            moves[controls.graph.nodes[node].path].append(bone)
    unit = controls.leg / standard.LEG_LENGTH
    in_parent = np.linalg.norm((np.linalg.pinv(controls.take.parents[0]) @ controls.take.placements[0])[:3, 0])
    tracks = []
    for (path, *_), own in rows.items():
        owner, _, name = path.rpartition(".")
        # An arm's length turns an angle into a distance, and a quaternion holds half the angle.
        size = {"location": unit * (1 if owner else in_parent), "rotation_quaternion": 1.0}.get(name, 2.0)
        tracks.append(_Track(own, float(metres * size), moves[owner]))
    return tracks


def _places(graph: RigGraph, names: list[Channel]) -> tuple[list[int], list[int]]:
    """The rows of the channels that a take holds, and where each is in a frame of its flattened values."""
    channels = [channel for node in graph.nodes for channel in node.transform_channels]
    places = {channel: place for place, channel in reversed(list(enumerate(channels)))}
    rows = [row for row, name in enumerate(names) if name in places]
    return rows, [places[names[row]] for row in rows]


def _write(variant: Variant, groups: list[_Group], target: placing.Target) -> None:
    clock, times = target.clock, target.clock.times(variant.frames)
    for group in groups:
        for at, track in enumerate(group.tracks):
            breaks, pieces = variant.breaks[track.rows[0]], []
            for run in runs(variant.keyed[track.rows[0]]):
                span = slice(at * len(times) + run.start, at * len(times) + run.stop)
                chosen, values, slopes = group.splines.keys(span)
                pieces.append((times[run][chosen], values, breaks[run][chosen], slopes * clock.scale))
            for axis, row in enumerate(track.rows):
                if variant.in_strip[row] == target.in_strip and (window := target.windows.get(variant.rows[row])):
                    new = [Run(when, values[:, axis], steps, slopes[:, axis]) for when, values, steps, slopes in pieces]
                    window.swap(new, 1 / clock.scale, None)
    target.action.update_tag()
