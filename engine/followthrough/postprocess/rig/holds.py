"""Keep a part still between two equal keys in the first variant, as Blender's hold bars promise."""

import numpy as np

from ...core import Floats, Mask, geometry
from ...core.body_map import ARMS, LEGS, Part
from ...core.clip import Clip
from ...core.geometry import angle_between, length, smoothstep, unit
from ...core.timing import bridges, runs
from ...humanoid.retarget import ik
from ...humanoid.retarget.excerpt import Excerpt
from ...models.sampling.variants import Answer

_SAME_ANGLE, _SAME_PLACE = 0.003, 0.001  # Radians and metres between two keys that count as equal.
_SPEED = 0.1  # Metres a second, as a mean over the bones, from which the body passes a key at speed.
_EASING = 0.6  # The step beside a key over the step beyond it. Below this share, motion comes to rest on the key.
_STILL = 0.02  # Radians a second.
_FURTHEST = 0.3  # Metres between a foot that holds and where the model has put it.
_REST_SECONDS = 0.5  # For a neighbouring gap to slow down into a hold.


def keep_holds(batch: Clip, excerpt: Excerpt, answers: list[Answer]) -> Clip:
    """For a batch of clips, of which only variant 0 changes."""
    if answers[0].number or excerpt.may_hold is None:
        return batch
    free = excerpt.free & excerpt.may_hold
    parts, ends = _find_holds(excerpt, free)
    if not (parts.any() or ends.any()):
        return batch
    made, *others = batch.variants()
    made = _without_contradictions(made, excerpt, ends)
    held = _hold_ends(_hold_parts(made, excerpt, free, parts), made, excerpt, free, parts, ends)
    known = ~excerpt.free.any(1)
    held.rotations[known], held.positions[known] = made.rotations[known], made.positions[known]
    return Clip.batch([held, *others])


def _without_contradictions(made: Clip, excerpt: Excerpt, ends: Mask) -> Clip:
    """A gap keeps its curves if the model takes the body so far from a foot that holds that no leg could follow."""
    feet = [limb.end for limb in made.skeleton.body.limbs[:2]]
    for gap in runs(excerpt.free.any(1)) if excerpt.is_real else ():
        strays = length(made.positions[gap][:, feet] - made.positions[gap.start - 1, feet]) * ends[gap, :2]
        if strays.max() > _FURTHEST * excerpt.calibration.scale:
            made = made.with_frames(gap, excerpt.clip.take(gap))
    return made


def _find_holds(excerpt: Excerpt, free: Mask) -> tuple[Mask, Mask]:
    """`[frame, part]` and `[frame, limb]`: where a part holds against its parent, and a hand or foot in the world."""
    clip, body, scale = excerpt.clip, excerpt.clip.skeleton.body, excerpt.calibration.scale
    rotations, known = clip.local()[0], ~excerpt.free.any(1)
    rotations[:, body.hips] = clip.rotations[:, body.hips]
    parts, ends = np.zeros_like(free), np.zeros_like(free[:, : len(body.limbs)])

    def equal(first: int, second: int, within: float) -> Mask:
        same = angle_between(rotations[first], rotations[second]) < within
        return np.array([same[body.bones_of(part)].all() for part in Part])

    for gap in runs(~known):
        if gap.stop == len(clip):
            continue
        first, last, allowed = gap.start - 1, gap.stop, free[gap].all(0)
        stays = length(clip.positions[last] - clip.positions[first]) < _SAME_PLACE * scale
        same, placed = equal(first, last, _SAME_ANGLE) & allowed, stays[[limb.end for limb in body.limbs]]
        same[Part.ROOT] &= stays[body.hips]
        is_flat = length(excerpt.whole.positions[excerpt.span][gap] - clip.positions[first]).max() < _SAME_PLACE * scale
        if not is_flat and _passes_at_speed(excerpt, known, first, -1) and _passes_at_speed(excerpt, known, last, 1):
            # The gap is a whole cycle long, and the animator has not made it a pause.
            # Only a part that takes no share in the cycle holds.
            same &= equal(first - 1, first, _STILL / clip.fps) & equal(last, last + 1, _STILL / clip.fps)
            steps = length(clip.positions[[first, last + 1]] - clip.positions[[first - 1, last]]).max(0)
            rests = steps < _STILL * scale / clip.fps
            placed &= rests[[limb.end for limb in body.limbs]]
            same[Part.ROOT] &= rests[body.hips]
        # Legs carry the body, so they keep their pose only under hips that stay. An arm prefers its parent.
        same[list(LEGS)] &= same[Part.ROOT]
        placed[list(ARMS)] &= ~same[list(ARMS)]
        parts[gap], ends[gap] = same, placed & allowed[: len(placed)]
    return parts, ends


def _passes_at_speed(excerpt: Excerpt, known: Mask, key: int, direction: int) -> bool:
    """Whether there is motion on every frame on that side of a key, which does not ease to a stop there."""
    frames = key + direction * np.arange(3)
    frames = frames[(frames >= 0) & (frames < len(known))]
    frames = frames[np.logical_and.accumulate(known[frames])]
    speeds = length(np.diff(excerpt.joints[frames], axis=0)).mean(1) * excerpt.clip.fps
    return bool(len(speeds) and speeds[0] > max(_SPEED, _EASING * speeds[-1]))


def _hold_parts(clip: Clip, excerpt: Excerpt, free: Mask, parts: Mask) -> Clip:
    body, (rotations, offsets) = clip.skeleton.body, clip.local()
    for part in Part:
        bones = [bone for bone in body.bones_of(part) if bone != body.hips]
        if bones and parts[:, part].any():
            turns, _ = _held(rotations[:, bones], offsets[:, bones], free[:, part], parts[:, part], clip.fps)
            rotations[:, bones] = np.where(excerpt.moving[:, bones, None, None], turns, rotations[:, bones])
    clip = Clip.from_local(clip.skeleton, rotations, offsets, clip.fps)
    turns, places = _in_world(clip, body.hips, free[:, Part.ROOT], parts[:, Part.ROOT])
    return clip.posed({body.hips: turns}).shifted(body.hips, places - clip.positions[:, body.hips])


def _hold_ends(clip: Clip, made: Clip, excerpt: Excerpt, free: Mask, parts: Mask, ends: Mask) -> Clip:
    """Put hands and feet in their places. Feet that do not hold keep the steps that they have in `made`."""
    body, calibration = clip.skeleton.body, excerpt.calibration
    goals = {
        limb: _in_world(made if limb in LEGS else clip, body.limbs[limb].end, free[:, limb], ends[:, limb])
        for limb in (*LEGS, *ARMS)
        if ends[:, limb].any() or (limb in LEGS and parts[:, Part.ROOT].any() and free[:, limb].any())
    }
    before, after, fraction = bridges(~excerpt.free.any(1))
    may_shift = free[:, Part.ROOT] & ~parts[:, Part.ROOT]
    for limb in 3 * list(goals):
        # The model's hips may have strayed too far from a place that holds.
        base, end, straight = ik.span_of(clip, limb)
        spans, line = length(end - base), goals[limb][1] - base
        reach = np.maximum(spans[before] + (spans[after] - spans[before]) * fraction, 0.995 * straight)
        lack = np.maximum(length(line) - reach, 0) * (may_shift & ends[:, limb])
        clip = clip.shifted(body.hips, unit(line) * lack[:, None])
    for limb, (turns, places) in goals.items():
        places = np.where(free[:, limb, None], places, clip.positions[:, body.limbs[limb].end])
        turns = np.where(free[:, limb, None, None], turns, clip.rotations[:, body.limbs[limb].end])
        clip = clip.posed(ik.two_bone(clip, calibration, limb, places))
        clip = clip.posed(ik.two_bone(clip, calibration, limb, places, as_bent=True) | {body.limbs[limb].end: turns})
    return clip


def _in_world(clip: Clip, bone: int, free: Mask, holds: Mask) -> tuple[Floats, Floats]:
    turns, places = _held(clip.rotations[:, [bone]], clip.positions[:, [bone]], free, holds, clip.fps)
    return turns[:, 0], places[:, 0]


def _held(rotations: Floats, places: Floats, free: Mask, holds: Mask, fps: float) -> tuple[Floats, Floats]:
    """Tracks, `[frame, bone, ...]`, that rest during the holds.

    A neighbouring gap is retimed to come to rest on the key. It keeps its path, so a planted foot stays planted.
    """
    frames, is_held = np.arange(len(free)), np.pad(holds, 2)
    times = frames.astype(float)
    for gap in runs(free & ~holds):
        width = min(_REST_SECONDS * fps, gap.stop - gap.start + 1)
        for key, direction in ((gap.start - 1, 1), (gap.stop, -1)):
            if is_held[key - direction + 2]:
                distance = np.abs(frames[gap] - key)
                times[gap] -= direction * distance * np.maximum(1 - distance / width, 0) ** 2
    first, last, share = bridges(~holds)
    before = np.where(holds, first, times.astype(int))
    after = np.where(holds, last, np.minimum(before + 1, len(free) - 1))
    share = np.where(holds, smoothstep(share), times - before)[:, None]
    turns = geometry.slerp(rotations[before], rotations[after], share)
    return turns, places[before] + (places[after] - places[before]) * share[..., None]
