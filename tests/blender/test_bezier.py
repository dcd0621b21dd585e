import numpy as np
import pytest

from followthrough.core import bezier, geometry

SHAPES = {
    "zigzag": lambda random, size: random.normal(size=size),
    "rising in bursts": lambda random, size: np.cumsum(random.exponential(size=size) ** 3, 0),
    "mostly falling": lambda random, size: np.cumsum(random.normal(-0.7, 1, size), 0),
    "with holds": lambda random, size: np.cumsum(random.integers(-1, 3, size), 0),
}


def played(path, keys, values, frames):
    """What Blender makes of keys that were inserted with its default settings."""
    import bpy

    bpy.ops.wm.read_homefile(use_empty=True)
    scene, empty = bpy.context.scene, bpy.data.objects.new("Empty", None)
    scene.collection.objects.link(empty)
    for key, value in zip(keys.tolist(), values, strict=True):
        setattr(empty, path, value)
        empty.keyframe_insert(path, frame=key)
    rows = []
    for frame in frames.tolist():
        scene.frame_set(frame)
        rows.append(tuple(getattr(empty, path)))
    return np.array(rows)


@pytest.mark.parametrize("count", [2, 3, 12, 60])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_curves_are_blenders_own(shape, count):
    random = np.random.default_rng(count)
    keys = np.cumsum(random.choice([1, 2, 5, 12, 30], count))
    values, frames = SHAPES[shape](random, (count, 3)), np.arange(keys[0] - 3, keys[-1] + 4)
    misses = np.abs(bezier.curve(keys, values, frames) - played("location", keys, values, frames))
    assert (misses <= 1e-4 * np.ptp(values, axis=0) + 1e-6).all()


def test_rotations_are_blenders_quaternion_curves():
    keys, frames = np.array([0, 4, 15, 18, 30]), np.arange(31)
    angles = np.array([0, 0.9, 2.5, 3.6, 5.5])[:, None]  # Past a half turn, where a quaternion's sign is in doubt.
    quaternions = np.hstack([np.cos(angles / 2), np.sin(angles / 2) * [0.6, 0, -0.8]])
    ours = bezier.rotation_curve(keys, geometry.from_quaternion(quaternions), frames)
    assert np.allclose(
        ours, geometry.from_quaternion(played("rotation_quaternion", keys, quaternions, frames)), atol=1e-4
    )
