"""Make a stretch of motion ready to be performed: on the floor, from the origin, and closed if it is a loop."""

import numpy as np

from ..analysis.floor import lowest_point
from ..analysis.travel import treadmill_velocity
from ..core import Floats
from ..core.geometry import GROUND, Y, about_axis, bearing, length, rotate
from ..humanoid import standard
from ..humanoid.standard import J
from .poses import Poses

FPS = 24
_LONGEST_LOOP, _TRAVELLING = 4.5, 0.2  # Seconds, and metres a second.


def prepared(joints: Floats, is_loop: bool) -> Poses:
    """From `[frame, joint, 3]` at `FPS`. A loop ends in its first pose, and travels along an axis or not at all."""
    lowest = lowest_point(joints)
    joints = joints - np.minimum(lowest, np.quantile(lowest, 0.25))[:, None, None] * Y
    if not is_loop:
        poses = Poses.of(joints)
        return poses.moved(-poses.headings()[0] - stance_of(joints[:1]), np.zeros(3))
    poses = Poses.of(joints[_best_loop(joints)])
    shares, headings = np.linspace(0, 1, len(poses)), poses.headings()
    drift = (headings[-1] - headings[0] + np.pi) % (2 * np.pi) - np.pi
    angles = -drift * shares - np.mean(headings - (headings[-1] - headings[0]) * shares)
    places = np.cumsum(rotate(about_axis(1, angles), np.diff(poses.hips, axis=0, prepend=poses.hips[:1])), 0) * GROUND
    poses = poses.placed(angles, places - shares[:, None] * places[-1])
    poses = poses[::-1].eased_from(poses[:1], 1 - shares)[::-1]
    travel, seconds = places[-1], (len(poses) - 1) / FPS
    if length(travel) < _TRAVELLING * seconds:
        rounds = np.tile(poses.joints()[:-1], (int(3 / seconds) + 2, 1, 1))
        travel = treadmill_velocity(rounds, FPS) * seconds * FPS
    if length(travel) < _TRAVELLING * seconds:
        return poses.moved(-stance_of(poses.joints()), np.zeros(3))
    poses = poses.placed(0, poses.hips + shares[:, None] * travel)
    return poses.moved(np.round(bearing(travel) / (np.pi / 2)) * np.pi / 2 - bearing(travel), np.zeros(3))


def stance_of(joints: Floats) -> float:
    """Radians from the hips to the face, if the feet are wide apart. A fighter stands side-on to where the blows go."""
    seen = standard.poses_of(joints)
    face = (seen[:, J.FACE] - seen[:, J.NECK]).mean(0)
    is_wide = length(seen[:, J.L_ANKLE] - seen[:, J.R_ANKLE]).mean() > 0.38 and seen[:, J.NECK, 1].min() > 1.1
    return float(bearing(face)) * bool(is_wide and length(face * GROUND) > 0.1 and abs(bearing(face)) < 1.6)


def _best_loop(joints: Floats) -> slice:
    """At least half of the frames, whose ends are most alike in pose and velocity."""
    poses = standard.poses_of(joints)
    states = np.concatenate([poses, 2 * np.gradient(poses, axis=0)], 1).reshape(len(poses), -1)
    if length(poses[-1] - poses[0]).mean() < 0.004:  # A keyed cycle.
        return slice(None)
    spans = np.arange(len(poses)) - np.arange(len(poses))[:, None]
    misses = length(states[:, None] - states) / np.maximum(spans, 1) ** 0.5
    is_allowed = (spans >= min(len(poses) // 2, _LONGEST_LOOP * FPS * 0.7)) & (spans <= _LONGEST_LOOP * FPS)
    first, last = np.unravel_index(np.where(is_allowed, misses, np.inf).argmin(), misses.shape)
    return slice(first, last + 1)
