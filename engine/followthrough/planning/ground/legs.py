"""Take a foot from one footstep to the next: the leg's reach, and the timing and lift of a swing."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...analysis.surface import DROP, STEP, Surface
from ...core import Floats, Mask
from ...core.clip import Clip
from ...core.geometry import GROUND, Y, dot, length, smoothstep
from ...core.timing import bridges, resample
from ...ik.limbs import easy_reach
from .feet import FootTrack

CARRY_SECONDS = 0.14
"""The blur with which the hips follow the shifts of the feet."""
CLEARANCE = 0.025  # Metres by which a swinging sole clears an edge.
_DELAYS = (0, 0.4, 0.9, 1.6)  # How far a swing may put off its travel, to rise first, or hasten it, to drop last.
SWING_SECONDS = 0.5  # For a swing of a metre or more, in which a rise counts double.
LONGEST_SWING = 1.0  # Seconds.
_MOST_ACCELERATION = 90.0  # Of a lift, in metres and seconds.
LIFT_SECONDS = 0.3  # From the start of a lift to its peak.


def overreach(clip: Clip, leg: int, ankles: Floats) -> Floats:
    """`[frame]`: by how many metres the hips must sink for a leg to reach these ankles."""
    reach, line = easy_reach(clip)[:, leg], clip.positions[:, clip.skeleton.body.limbs[leg].upper] - ankles
    return np.maximum(line[:, 1] - np.sqrt(np.maximum(reach**2 - length(line * GROUND) ** 2, (reach / 2) ** 2)), 0)


def by_progress(values: Floats, fixed: Mask, ankles: Floats) -> Floats:
    """`values[frame, 3]` in the fixed frames. Between them they change as the foot travels, so it never backs up."""
    before, after, fraction = bridges(fixed)
    along = np.concatenate([[0], np.cumsum(length(np.diff(ankles * GROUND, axis=0)))])
    share = (along - along[before] + 0.1 * smoothstep(fraction)) / (along[after] - along[before] + 0.1)
    return values[before] + (values[after] - values[before]) * share[:, None]


def envelope(needs: Floats, width: float, open_ends: tuple[bool, bool]) -> Floats:
    """A smooth curve over `needs[frame]`: a sum of bumps that reach `width` frames to each side.

    It is zero just before the first frame and just after the last, except at `open_ends`.
    """
    frames, curve = np.arange(len(needs)), np.zeros(len(needs))
    while (lack := needs - curve).max() > 1e-4:
        peak = int(lack.argmax())
        before = width if open_ends[0] else min(width, peak + 1)
        after = width if open_ends[1] else min(width, len(needs) - peak)
        sides = np.where(frames < peak, before, after)
        curve += lack[peak] * smoothstep(1 - np.abs(frames - peak) / sides)
    return curve


def lifted_swing(
    track: FootTrack,
    beside: Floats,
    levels: Floats,
    surface: Surface,
    lack: Callable[[Floats], Floats],
    fps: float,
    is_open: bool,
) -> Floats:
    """The smoothest of a few timings of a swing, each lifted over what is under it, and by the `lack` of reach.

    The track includes the frame before the swing, and the one after it unless it `is_open`. The result does not.
    `beside` has the ankle one frame further on each side.
    """
    count = len(levels)
    inner, shares = slice(1, None if is_open else -1), np.linspace(0, 1, count)
    # Of a swing that the motion's end cuts short, these are the shares of a whole one.
    phases = shares * (min((count - 1) / (SWING_SECONDS * fps), 0.75) if is_open else 1)
    airborne = smoothstep(2 * np.sin(np.pi * phases))[:, None]
    most = _MOST_ACCELERATION / 2 * (np.minimum(shares, 1 if is_open else 1 - shares) * (count - 1) / fps) ** 2
    outline = track.foot.outline() + airborne[..., None] * (track.foot.outline(CLEARANCE) - track.foot.outline())
    best, least = track.ankles, np.inf
    rises = levels[-1] >= levels[0] or is_open
    for delay in _DELAYS if count <= LONGEST_SWING * fps else (0,):
        times = (phases ** (1 + delay) if rises else 1 - (1 - phases) ** (1 + delay)) * (count - 1) / phases[-1]
        moved = replace(track, ankles=resample(track.ankles, times) * GROUND + track.ankles * Y)
        soles, level = moved.placed(outline), np.interp(times, np.arange(count), levels)[:, None]
        heights, gradients = surface.under(soles, level - DROP, np.minimum(level + DROP, levels.max() + STEP))
        edges = np.abs(np.diff(heights) - dot(gradients[:, 1:], np.diff(soles, axis=1))) > CLEARANCE
        needs = np.nan_to_num(heights - soles[..., 1] + CLEARANCE * airborne * edges.any()).max(1)
        needs = np.maximum(needs, lack(moved.ankles) * airborne[:, 0])
        moved.ankles[inner, 1] += envelope(np.minimum(needs, most)[inner], LIFT_SECONDS * fps, (False, is_open))
        accelerations = np.diff(moved.ankles, 2, axis=0, prepend=beside[:1], append=beside[1:])
        cost = ((accelerations[: count - is_open] * fps**2) ** 2).sum()
        cost += ((np.maximum(needs - most, 0)[inner] * _MOST_ACCELERATION / CLEARANCE) ** 2).sum()
        if cost < least:
            best, least = moved.ankles, cost
        if not (delay or (edges.any() and needs[inner].max() > CLEARANCE)):
            break
    return best[inner]
