import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from followthrough.core import geometry, timing

seeds = st.integers(0, 2**31)
vectors = st.tuples(*[st.floats(-3, 3, width=16)] * 3).map(np.array)
directions = vectors.filter(lambda vector: np.linalg.norm(vector) > 0.1)


@given(vectors)
def test_rotation_vectors_agree_with_scipy(turn):
    assert np.allclose(geometry.from_vector(turn), Rotation.from_rotvec(turn).as_matrix())


@given(directions, st.sampled_from([0, 1e-7, 1, 3.1, np.pi - 1e-7, np.pi]))
def test_a_rotation_survives_as_a_vector_even_at_a_half_turn(axis, angle):
    rotation = Rotation.from_rotvec(geometry.unit(axis) * angle).as_matrix()
    assert np.allclose(geometry.from_vector(geometry.to_vector(rotation)), rotation, atol=1e-6)


@given(vectors, st.permutations("XYZ").map("".join), st.sampled_from([None, np.pi / 2, -np.pi / 2]))
def test_euler_angles_give_their_rotation_even_in_gimbal_lock(angles, order, middle):
    rotation = Rotation.from_euler(order, [angles[0], middle or angles[1], angles[2]]).as_matrix()
    assert np.allclose(Rotation.from_euler(order, geometry.to_euler(rotation, order)).as_matrix(), rotation, atol=1e-7)


@given(directions, directions)
def test_a_swing_lands_on_its_target_even_when_opposite(start, end):
    for target in (end, -start, start):
        swung = geometry.rotate(geometry.swing(start, target), geometry.unit(start))
        assert np.allclose(swung, geometry.unit(target), atol=1e-6)


@given(st.sets(st.integers(0, 199), min_size=1, max_size=6), st.sampled_from([12, 24, 25, 29.97, 60, 240]))
def test_every_key_gets_a_body_frame_at_any_frame_rate(knots, fps):
    times = timing.stretched_times(sorted(knots), 200, fps / 24, open_end=True)
    assert (np.diff(times) > 0).all() and times[-1] >= 199 - 1e-4
    assert all(np.abs(times - knot).min() < 1e-9 for knot in knots)


@given(seeds)
def test_resampling_passes_through_its_samples(seed):
    values = np.random.default_rng(seed).normal(size=(9, 2, 3))
    assert np.allclose(timing.resample(values, np.arange(9.0)), values)


@given(st.integers(0, 2**31))
def test_quaternions_agree_with_scipy(seed):
    turns = Rotation.random(20, seed)
    quaternions = np.roll(turns.as_quat(), 1, axis=1)
    assert np.allclose(geometry.from_quaternion(3 * quaternions), turns.as_matrix())
    assert np.allclose(np.abs(geometry.dot(geometry.to_quaternion(turns.as_matrix()), quaternions)), 1)
