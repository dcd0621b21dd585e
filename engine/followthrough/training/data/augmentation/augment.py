"""More motion from the same clips: other builds, postures, paces and courses, keyed pasts and bolder gaits."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ....analysis.floor import lowest_point
from ....analysis.gait import RUNNING, WALKING, pace_of
from ....core import Floats, geometry
from ....core.timing import blurred, resample
from ....humanoid import standard
from ....humanoid.standard import ENDS

# How far rigs differ in what they call neutral and in where they put a joint, in degrees about each segment's axes.
_TRUNK_POSTURE = [[7, 1, 1]] * 3 + [[8, 2, 2]] * 2 + [[0, 7, 7]] * 2
_LIMB_POSTURE = [[1.5, 3, 1]] * 2 + [[3, 5, 3]] * 2 + [[1.5, 0, 0]] * 2 + [[4, 0, 0]] * 2 + [[9, 9, 3]] * 4
_POSTURE = np.radians(_TRUNK_POSTURE + _LIMB_POSTURE)
_PROPORTIONS = 0.02  # Other thighs, shins and feet carry the hips this share further at the same angles.
_TURNING = np.radians(30)  # A second. Studio walks are mostly straight.
_RESTING, _WAIT_FRAMES = 0.6, (10, 70)  # Metres a second, as a mean over the joints.
_UNEVENNESS = 0.12  # The share by which the tempo drifts within a clip.


def restyled(joints: Floats, fps: int, random: np.random.Generator, keeps_cycle: bool = False) -> Floats:
    """The motion with another build, posture, course and speed, and sometimes as bold or as smooth as keyed motion."""
    pace = pace_of(joints, fps)
    posture = random.normal(size=_POSTURE.shape) * _POSTURE
    for left in range(standard.UPPERS.start, standard.EXTREMITIES.start, 2):
        posture[left + 1] = posture[left] * [1, -1, -1]  # A rig is built alike on both sides.
    if pace > RUNNING:
        posture[: standard.NECK, 0] += random.uniform(0, 0.25)
    if pace > WALKING and random.random() < 0.6:
        joints = _exaggerated(joints, fps, random.uniform(1, 1.7 if pace > RUNNING else 1.3))
    hips = standard.hips_of(joints) * (1 + _PROPORTIONS * random.normal() * geometry.GROUND)
    joints = standard.pose(standard.segments_of(joints) @ geometry.from_vector(posture), hips)
    if pace > WALKING and random.random() < 0.5 and not keeps_cycle:
        joints = veering(joints, fps, _TURNING * _drift(random, fps, len(joints)))
    is_uneven = random.random() < 0.5 and not keeps_cycle
    tempo = random.uniform(-0.16, 0.3) + _UNEVENNESS * _drift(random, fps, 2 * len(joints)) * is_uneven
    times = np.cumsum(np.exp(tempo))
    joints = resample(joints, times[times <= times[0] + len(joints) - 1] - times[0])
    if random.random() < 0.25:
        # Odd padding keeps the speed at the ends, where plain padding would brake.
        padded = np.pad(joints, ((4, 4), (0, 0), (0, 0)), "reflect", reflect_type="odd")
        joints = blurred(padded, random.uniform(0.5, 1.0))[4:-4]
    return joints


def veering(joints: Floats, fps: int, turning: Floats) -> Floats:
    """The motion on a bent course. It turns by so many radians a second at each frame, about the foot that stands."""
    toes = joints[:, standard.TIPS[:2]] * geometry.GROUND
    stillness = 1 / (geometry.length(np.gradient(toes, axis=0)) ** 2 + 1e-5)
    pivots = (toes * stillness[..., None]).sum(1) / stillness.sum(1)[:, None]
    turns = geometry.about_axis(1, np.cumsum(turning) / fps)
    shifts = np.cumsum(geometry.rotate(-np.diff(turns, axis=0, prepend=turns[:1]), pivots), axis=0)
    return geometry.rotate(turns[:, None], joints) + shifts[:, None]


def with_holds(joints: Floats, fps: int, random: np.random.Generator) -> Floats:
    """The motion with holds inserted at some poses at which it turns back.

    A performer who crouches gets up at once. An animator who keys a crouch two seconds ahead does not expect the
    character to crouch, get up and crouch again.
    """
    speeds = blurred(geometry.length(np.gradient(joints, axis=0)).mean(1) * fps, 1)
    nearby = sliding_window_view(np.pad(speeds, fps // 4, "edge"), fps // 4 * 2 + 1)
    rests = (speeds == nearby.min(1)) & (speeds < _RESTING)
    chosen = rests & (random.random(len(joints)) < 0.3 + lowness(joints))
    waits = blurred(chosen * random.uniform(*_WAIT_FRAMES, len(joints)), 1.2)
    clock = np.cumsum(1 + waits)
    times = np.interp(np.arange(clock[0], clock[-1]), clock, np.arange(len(joints)))
    return resample(joints, blurred(times, 1.5))


def lowness(joints: Floats) -> Floats:
    """`[frame]`: 0 upright, and 1 in a deep crouch or on the floor."""
    return 1 - geometry.ramp(joints[:, standard.J.NECK, 1] - lowest_point(joints), 0.85, 1.35)


def keyed(past: Floats, random: np.random.Generator) -> Floats:
    """As an animator would have it: a key every few frames and on the last, joined by lines or by eased curves."""
    last = len(past) - 1
    keys = np.linspace(0, last, random.integers(3, 6)).round().astype(int)
    times = np.interp(np.arange(len(past)), keys, np.arange(len(keys)))
    before = np.minimum(times.astype(int), len(keys) - 2)
    share = times - before
    if random.random() < 0.6:
        # Automatic handles are flat on the last key, so the motion seems to stop there.
        share = np.where(before == len(keys) - 2, share + share**2 * (1 - share), share)
    return past[keys[before]] + (past[keys[before + 1]] - past[keys[before]]) * share[:, None, None]


def _exaggerated(joints: Floats, fps: int, factor: float) -> Floats:
    """Wider swings and longer strides. A game character's run is up to twice as fast as any that was captured."""
    hips = standard.hips_of(joints)
    shape = joints - hips[:, None]
    mean = blurred(shape, fps / 3)
    wider = standard.pose(standard.segments_of(mean + factor * (shape - mean)), np.zeros_like(hips))
    old_swing, swing = (geometry.length(np.diff(form[:, ENDS[:2], ::2], axis=0)).mean() for form in (shape, wider))
    lift = blurred(lowest_point(shape) - lowest_point(wider), 3)
    hips = hips * [swing / old_swing, 1, swing / old_swing] + lift[:, None] * geometry.Y
    return wider + hips[:, None]


def _drift(random: np.random.Generator, fps: int, count: int) -> Floats:
    """Noise of unit spread that takes about a second to change."""
    width = fps // 2
    return blurred(random.normal(size=count + 6 * width), width)[3 * width : -3 * width] * np.sqrt(3.5 * width)
