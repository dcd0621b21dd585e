"""Clips of our own making, and measures on them."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from followthrough import sample
from followthrough.bvh import Bvh, write_bvh
from followthrough.core import geometry
from followthrough.core.geometry import length

HEIGHT = 1.75


def at(clip, *names):
    """`[frame, bone, 3]`."""
    return clip.positions[:, [clip.skeleton.bones.index(name) for name in names]]


def acceleration(clip):
    """`[frame]`: the mean over the joints; index 0 is frame 1."""
    return length(np.diff(clip.positions, 2, axis=0)).mean(1)


def pace(clip, frames):
    hips = at(clip, "Hips")[frames, 0] * geometry.GROUND
    return length(hips[-1] - hips[0]) / (len(hips) - 1) * clip.fps


def with_other_axes(clip, seed):
    """The same motion on bones that point and roll anyhow."""
    axes = Rotation.random(len(clip.skeleton.bones), seed).as_matrix()
    skeleton = replace(clip.skeleton, rest_rotations=clip.skeleton.rest_rotations @ axes)
    return replace(clip, skeleton=skeleton, rotations=clip.rotations @ axes)


def in_place(clip):
    travel = at(clip, "Hips")[:, 0] * [0, 0, 1]
    return clip.shifted(0, -travel)


def write_walk(path, frames=48, fps=24):
    return write_clip(sample.walk(frames, fps), path)


def write_clip(clip, path):
    write_bvh(Bvh.of(clip), path)
    return path
