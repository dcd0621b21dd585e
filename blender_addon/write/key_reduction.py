"""Reduce accepted motion to few Bézier keys. What counts is how far the body moves, so each attempt is played."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from bpy.types import FCurve, Object, Scene

from followthrough.core import Floats, Mask, geometry
from followthrough.core.clip import Clip
from followthrough.core.timing import runs
from followthrough.humanoid import standard
from followthrough.humanoid.retarget import to_body

from ..data import compat
from ..data.channels import TRANSFORMS
from ..data.curves import Clock
from ..rig import anatomy, sampling
from ..rig.graph import RigGraph
from ..solve.controls.finding import RigControls
from ..solve.probing.roles import probed
from .action import keys
from .action.fitting import fit_keys
from .pending import placing
from .pending.storage import Pending

PLANTED_SHARE = 0.2
"""Of the tolerance, for a foot that stands."""
_ATTEMPTS = 14
_STANDING_SPEED, _EXTENT = 0.15, 0.15  # Metres a second; and metres from a joint to the skin that it turns.


@dataclass
class _Track:
    """The channels of one property, which share their keys' frames."""

    curves: list[FCurve]
    values: Floats
    breaks: Mask
    keyed: Mask
    allowed: Floats
    """`[frame]`, in the property's own unit."""
    moves: list[int]
    """The humanoid bones that it moves."""


def reduce_keys(scene: Scene, rig: Object, pending: Pending, variant: int, tolerance: float, spared: set[str]) -> None:
    """`tolerance` is a share of the height. The `spared` paths keep their keys."""
    graph, channels = RigGraph.of(rig, anatomy.humanoid_of(rig)), pending.channels
    frames = range(channels.first_frame, channels.first_frame + channels.keyed.shape[1])
    take = sampling.sample(scene, rig, graph, frames)
    dense = take.clip(graph, sampling.fps_of(scene), take.space())
    scale, controls = to_body.calibrate(dense).scale, probed(scene, rig, RigControls(graph, take, slice(None)), frames)
    wanted, limits = _points(dense, scale), _limits(dense, scale, tolerance * standard.HEIGHT)
    tracks = changed = _tracks(rig, pending, variant, controls, tolerance * standard.HEIGHT, spared)
    for attempt in range(_ATTEMPTS + 1):
        for track in changed:
            track.allowed *= attempt < _ATTEMPTS  # The last attempt keys every frame.
            _write(track, Clock(*pending.layer.clock), frames)
        placing.refresh(rig)
        played = sampling.sample(scene, rig, graph, frames).clip(graph, dense.fps, take.space())
        excess = geometry.length(_points(played, scale) - wanted).max(2) / limits
        changed = [track for track in tracks if track.moves and excess[:, track.moves].max() > 1]
        for track in changed:
            # Frames that only just pass are tightened too, or they would fail as soon as the keys shift.
            worst = excess[:, track.moves].max(1)
            tighter = np.where(worst > 1, 0.55 / np.sqrt(np.clip(worst, 1, 4)), 1)
            track.allowed *= tighter * np.where(worst > 1 - 0.06 * attempt, 0.75, 1)
        if not changed:
            return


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
    rig: Object, pending: Pending, variant: int, controls: RigControls, metres: float, spared: set[str]
) -> list[_Track]:
    channels, masks, rows = pending.channels, placing.keyed(pending), defaultdict(list)
    for row, channel in enumerate(channels.names):
        if channel.path.rpartition(".")[2] in TRANSFORMS and channel.path not in spared:
            rows[channel.path].append(row)
    skeleton, moves = controls.humanoid.skeleton, defaultdict(list)
    for bone in range(len(skeleton.bones)):
        for node in controls.of_bones([*skeleton.lineage(bone), *controls.body.spine * controls.graph.is_rigify]):
            moves[controls.graph.nodes[node].path].append(bone)
    curves, unit = compat.curves_by_channel(rig), controls.leg / standard.LEG_LENGTH
    in_parent = np.linalg.norm((np.linalg.pinv(controls.take.parents[0]) @ controls.take.placements[0])[:3, 0])
    tracks = []
    for path, own in rows.items():
        owner, _, name = path.rpartition(".")
        # A first guess. An arm's length turns an angle into a distance, and a quaternion holds half the angle.
        size = {"location": unit * (1 if owner else in_parent), "rotation_quaternion": 1.0}.get(name, 2.0)
        values, breaks = channels.values[variant, own].T, channels.breaks[variant, own[0]] & pending.rejoins
        allowed = np.full(len(values), metres * size)
        tracks.append(
            _Track([curves[channels.names[row]] for row in own], values, breaks, masks[own[0]], allowed, moves[owner])
        )
    return tracks


def _write(track: _Track, clock: Clock, frames: range) -> None:
    times, pieces = clock.times(frames), []
    for run in runs(track.keyed):
        chosen, values, slopes = fit_keys(track.values[run].astype(float), track.allowed[run])
        pieces.append((times[run][chosen], values, track.breaks[run][chosen], slopes * clock.scale))
    for axis, curve in enumerate(track.curves):
        new = [keys.Run(at, values[:, axis], breaks, slopes[:, axis]) for at, values, breaks, slopes in pieces]
        keys.replace(curve, new, 1 / clock.scale, None, rejoins=False)
