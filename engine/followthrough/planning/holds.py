"""Keep a part still between two equal keys in the first variant, as Blender's hold bars promise."""

from dataclasses import replace

import numpy as np

from ..core import Floats, Mask, geometry
from ..core.body_map import ARMS, LEGS, Part
from ..core.clip import Clip
from ..core.geometry import angle_between, length, smoothstep
from ..core.timing import bridges, runs
from ..humanoid.retarget.excerpt import Excerpt
from ..ik.targets import Targets

_SAME_ANGLE, _SAME_PLACE = 0.003, 0.001  # Radians and metres between two keys that count as equal.
_SPEED = 0.1  # Metres a second, as a mean over the bones, from which the body passes a key at speed.
_EASING = 0.6  # The step beside a key over the step beyond it. Below this share, motion comes to rest on the key.
_STILL = 0.02  # Radians a second.
_FURTHEST = 0.3  # Metres between a foot that holds and where the model has put it.
_REST_SECONDS = 0.5  # For a neighbouring gap to slow down into a hold.
_ARRAYS = ("places", "turns", "planted", "pinned", "turned", "free")


def with_holds(batch: Clip, targets: Targets, excerpt: Excerpt, undisturbed: Mask) -> tuple[Clip, Targets]:
    """For a batch of aligned clips, of which only the first changes. `undisturbed[frame, part]` is where it may."""
    free = excerpt.free & undisturbed
    parts, ends = _find_holds(excerpt, free)
    if not (parts.any() or ends.any()):
        return batch, targets
    (made, *others), own, bones = batch.variants(), excerpt.aligned, batch.skeleton.body.ends
    arrays = places, turns, planted, pinned, turned, may_move = [getattr(targets, name).copy() for name in _ARRAYS]
    for gap in runs(excerpt.free.any(1)) if excerpt.is_real else ():
        # A gap keeps its curves if the model takes the body so far from a foot that holds that no leg could follow.
        if (length(places[gap, 0, :2] - places[gap.start - 1, 0, :2]) * ends[gap, :2]).max() > _FURTHEST:
            made = made.with_frames(gap, own.take(gap))
            places[gap, 0], turns[gap, 0] = own.positions[gap][:, bones], own.rotations[gap][:, bones]
    held = _hold_parts(made, excerpt, free, parts)
    for limb in (*LEGS, *ARMS):
        if ends[:, limb].any():
            if limb in ARMS:  # Feet keep the steps that were planned for them.
                is_loose = ~pinned[:, 0, limb]
                places[is_loose, 0, limb], turns[is_loose, 0, limb] = (
                    held.positions[is_loose, bones[limb]],
                    held.rotations[is_loose, bones[limb]],
                )
            at = np.s_[:, 0, limb : limb + 1]
            turns[at], places[at] = _held(turns[at], places[at], free[:, limb], ends[:, limb], batch.fps)
            for mask in (planted, pinned, turned):
                mask[:, 0, limb] |= ends[:, limb]
    may_move[:, 0, Part.ROOT] &= ~parts[:, Part.ROOT]
    return Clip.batch([held, *others]), replace(targets, **dict(zip(_ARRAYS, arrays, strict=True)))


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
    hips = clip.rotations[:, [body.hips]], clip.positions[:, [body.hips]]
    turns, places = _held(*hips, free[:, Part.ROOT], parts[:, Part.ROOT], clip.fps)
    return clip.posed({body.hips: turns[:, 0]}).shifted(body.hips, (places - hips[1])[:, 0])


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
