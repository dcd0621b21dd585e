"""Guides: a whole motion for the new frames, from the animator's own work, for the model to keep or improve."""

from dataclasses import replace

import numpy as np

from ..analysis import cycles
from ..core import bezier, geometry
from ..core.clip import Clip
from ..core.timing import runs
from ..humanoid.retarget.excerpt import Excerpt
from ..humanoid.retarget.to_body import read_joints

_JUMP = 0.7  # A gap has stepped keys if one frame covers this share of its way.


def curves(excerpt: Excerpt, are_own: bool) -> Excerpt:
    """The clip's curves across each gap, if they `are_own` and not stepped. Otherwise Blender's default ones."""
    clip, new, hips = excerpt.clip, excerpt.free.any(1), excerpt.clip.skeleton.body.hips
    wanted = new.copy()
    for gap in runs(new) if are_own else ():
        steps = geometry.length(np.diff(excerpt.joints[gap.start - 1 : gap.stop + 1], axis=0)).mean(1)
        wanted[gap] = steps.max() > _JUMP * steps.sum()
    if wanted.any():
        keys, frames = np.flatnonzero(~new), np.flatnonzero(wanted)
        (rotations, offsets), moving = clip.local(), excerpt.moving[frames]
        turns = bezier.rotation_curve(keys, rotations[keys], frames)
        # The hips are keyed in the world, so that they do not depend on replaced keys of a bone that carries them.
        from_parent = clip.rotations[frames, hips] @ geometry.inverse(rotations[frames, hips])
        turns[:, hips] = geometry.inverse(from_parent) @ bezier.rotation_curve(keys, clip.rotations[keys, hips], frames)
        rotations[frames] = np.where(moving[..., None, None], turns, rotations[frames])
        shift = bezier.curve(keys, clip.positions[keys, hips], frames) - clip.positions[frames, hips]
        offsets[frames, hips] += geometry.rotate(geometry.inverse(from_parent), shift) * moving[:, hips, None]
        clip = Clip.from_local(clip.skeleton, rotations, offsets, clip.fps)
    return replace(excerpt, clip=clip, joints=read_joints(clip, excerpt.calibration), is_real=True, trust=new * 1.0)


def finished(excerpt: Excerpt, trust: float) -> Excerpt:
    """The clip's own motion in the new frames, which is finished animation and not only curves between keys."""
    return replace(excerpt, is_real=True, is_finished=True, trust=excerpt.free.any(1) * trust)


def last_round(excerpt: Excerpt) -> Excerpt:
    """If the past repeats itself, its last round again."""
    new = excerpt.free.any(1)
    found = None if excerpt.has_locks else cycles.next_rounds(excerpt.long_past, int(new.sum()), excerpt.clip.fps)
    if found is None:
        return excerpt
    joints = excerpt.joints.copy()
    joints[new] = found[0]
    return replace(excerpt, joints=joints, trust=new * found[1])
