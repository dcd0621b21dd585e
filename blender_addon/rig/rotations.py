"""Rotations as the numbers of Blender's rotation modes. Blender names an Euler order from its last turn."""

import numpy as np

from followthrough.core import Floats, Mask, geometry


def from_numbers(numbers: Floats, mode: str) -> Floats:
    if mode == "QUATERNION":
        return geometry.from_quaternion(numbers)
    if mode == "AXIS_ANGLE":
        return geometry.from_vector(geometry.unit(numbers[..., 1:]) * numbers[..., :1])
    return geometry.from_euler(numbers[..., _axes(mode)], mode[::-1])


def to_numbers(rotations: Floats, mode: str, previous: Floats) -> Floats:
    """`[frame, ..., 3, 3]` as numbers, each near to those of the frame before."""
    if mode not in ("QUATERNION", "AXIS_ANGLE"):
        return _continued(_eulers(rotations, mode), previous)
    quaternions = geometry.to_quaternion(rotations)
    if mode == "QUATERNION":
        return geometry.unflipped(quaternions, previous)
    quaternions = geometry.unflipped(quaternions, geometry.to_quaternion(from_numbers(previous, mode)))
    axes = geometry.unflipped(geometry.unit(quaternions[..., 1:] + 1e-9 * previous[..., 1:]), previous[..., 1:])
    angles = 2 * np.arctan2(geometry.dot(quaternions[..., 1:], axes), quaternions[..., 0])
    angles = np.unwrap(np.concatenate([np.broadcast_to(previous[..., 0], angles[:1].shape), angles]), axis=0)[1:]
    return np.concatenate([angles[..., None], axes], axis=-1)


def far_apart(numbers: Floats, following: Floats, mode: str) -> Mask:
    """Whether a curve would pass through other rotations on its way between these two keys."""
    if mode == "QUATERNION":
        return geometry.dot(numbers, following) < 0
    if mode == "AXIS_ANGLE":
        turned_over = geometry.dot(numbers[..., 1:], following[..., 1:]) < 0
        return turned_over | (np.abs(numbers[..., 0] - following[..., 0]) > np.pi)
    return np.abs(numbers - following).max(-1) > np.pi / 2


def within_locks(rotations: Floats, numbers: Floats, mode: str, open_axes: Mask) -> Floats:
    """With the locked angles as they are in `numbers`. As in Blender, a quaternion's locks are those of XYZ angles."""
    if mode in ("QUATERNION", "AXIS_ANGLE"):
        numbers, mode = _eulers(from_numbers(numbers, mode), "XYZ")[0], "XYZ"
    numbers = numbers[..., :3]
    return from_numbers(np.where(open_axes, _nearest(_eulers(rotations, mode), numbers, ~open_axes), numbers), mode)


def _axes(mode: str) -> list[int]:
    return ["XYZ".index(axis) for axis in mode[::-1]]


def _eulers(rotations: Floats, mode: str) -> Floats:
    """`[2, ..., 3]`: the two sets of angles that give each rotation."""
    angles = geometry.to_euler(rotations, mode[::-1])
    return np.stack([angles, angles * [1, -1, 1] + np.pi])[..., np.argsort(_axes(mode))]


def _continued(options: Floats, previous: Floats) -> Floats:
    """`_nearest`, frame after frame. The two sets mirror each other, so where they swap is known without a loop."""
    earlier = np.concatenate([np.broadcast_to(previous, options[0, :1].shape), options[0, :-1]])
    same, other = np.abs(_wrapped(options - earlier)) @ np.ones(3)
    angles = np.where((np.cumsum(other < same, axis=0) % 2 == 1)[..., None], options[1], options[0])
    turns = np.rint(np.diff(angles, axis=0, prepend=earlier[:1]) / (2 * np.pi))
    return angles - 2 * np.pi * np.cumsum(turns, axis=0)


def _wrapped(angles: Floats) -> Floats:
    return angles - 2 * np.pi * np.rint(angles / (2 * np.pi))


def _nearest(options: Floats, near: Floats, weights: Floats) -> Floats:
    away = (options - near + np.pi) % (2 * np.pi) - np.pi
    first, second = geometry.dot(np.abs(away), weights.astype(float))
    return near + np.where((first <= second)[..., None], away[0], away[1])
