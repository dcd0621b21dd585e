"""BVH motion with any axis up, and at sizes that are worked on in chunks."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from clips import write_walk
from followthrough import Motion, Pin, sample
from followthrough.api import chunks
from followthrough.bvh import Bvh, write_bvh
from followthrough.core import geometry
from followthrough.core.clip import Clip, Skeleton


def as_motion(clip, path):
    write_bvh(Bvh.of(clip), path)
    return Motion.read(path)


@pytest.mark.parametrize(("axis", "sign"), [(2, 1), (2, -1), (0, 1), (1, -1)])
def test_a_path_and_a_pin_are_met_whichever_axis_is_up(tmp_path, axis, sign):
    turn, walk = geometry.swing(geometry.Y, sign * np.eye(3)[axis]), sample.walk(72)
    old = walk.skeleton
    skeleton = replace(old, rest_positions=old.rest_positions @ turn.T, rest_rotations=turn @ old.rest_rotations)
    skeleton = replace(skeleton, rest_tails=old.tails() @ turn.T)
    motion = as_motion(replace(walk.moved(turn, np.zeros(3)), skeleton=skeleton), tmp_path / "in.bvh")
    path = np.delete([[0, 0, 3.3], [0, 0, 4], [1.2, 0, 5]] @ turn.T, axis, 1)
    hips = motion.predict(path=path)[0].positions[-1, 0]
    assert np.allclose(np.delete(hips, axis), path[-1], atol=0.08) and 0.8 < sign * hips[axis] < 1.05
    hand = motion.bones.index("LeftHand")
    point = motion.positions[-1, hand] + turn @ [0, 0.3, 0.8]
    (pinned,) = motion.predict(length=30, pins=[Pin("LEFT_HAND", 98, 101, point)])
    assert np.allclose(pinned.positions[101, hand], point, atol=0.005)


def with_fingers(clip, count):
    """Bones on the left hand, each of which turns at a pace of its own."""
    old, (rotations, offsets) = clip.skeleton, clip.local()
    hand, offset = old.bones.index("LeftHand"), np.tile([0.02, 0, 0], (count, 1))
    skeleton = Skeleton(
        old.name,
        (*old.bones, *(f"Finger{at}" for at in range(count))),
        (*old.parents, *[hand] * count),
        np.concatenate([old.rest_rotations, old.rest_rotations[[hand] * count]]),
        np.concatenate([old.rest_positions, old.rest_positions[hand] + offset]),
    )
    curls = geometry.about_axis(2, np.sin(np.outer(np.arange(len(clip)), np.linspace(0.05, 0.2, count))))
    offsets = np.concatenate([offsets, np.tile(offset, (len(clip), 1, 1))], 1)
    return Clip.from_local(skeleton, np.concatenate([rotations, curls], 1), offsets, clip.fps)


@pytest.mark.parametrize(
    "task",
    [
        lambda walk: walk.predict(60, 24, variants=2),
        lambda walk: walk.loop(5, 66, in_place=True),
        lambda walk: walk.switch(walk, 40, 12),
    ],
    ids=["predict", "loop", "switch"],
)
def test_chunks_of_bones_give_the_same_file(tmp_path, monkeypatch, task):
    walk = as_motion(with_fingers(sample.walk(72), 20), tmp_path / "in.bvh")
    task(walk)[-1].write(tmp_path / "whole.bvh")
    monkeypatch.setattr(chunks, "CHUNK_POSES", 100)
    task(walk)[-1].write(tmp_path / "chunked.bvh")
    whole, chunked = (Motion.read(tmp_path / name)._recording.rows.pieces[0] for name in ("whole.bvh", "chunked.bvh"))
    assert np.allclose(whole, chunked, atol=1e-3)


def test_a_long_action_at_another_frame_rate_goes_on_unbroken_after_a_switch(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_POSES", 1000)
    walk, action = sample.walk(48), sample.walk(480, 30).moved(geometry.about_axis(1, np.array(1.0)), np.zeros(3))
    (made,) = as_motion(walk, tmp_path / "a.bvh").switch(as_motion(action, tmp_path / "b.bvh"), length=12)
    own, placed = action.at_rate(24).positions, made.positions[60:]
    order = [action.skeleton.bones.index(name) for name in made.bones]
    # A rigid move keeps every distance from the first frame's bones.
    distances = [geometry.length(points[:, :, None] - points[0]) for points in (own[:, order], placed)]
    assert np.allclose(*distances, atol=1e-5)


def test_memory_grows_with_neither_the_files_length_nor_its_bones(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_POSES", 10_000)
    short = Motion.read(write_walk(tmp_path / "short.bvh", 250))
    rows = replace(short._recording.rows, pieces=(np.tile(short._recording.rows.pieces[0], (100, 1)),))
    long = replace(short, _recording=replace(short._recording, rows=rows))
    many = as_motion(with_fingers(sample.walk(250), 400), tmp_path / "many.bvh")
    short.predict(length=2)  # Loads the model.

    def peak(motion):
        tracemalloc.start()
        motion.predict(240, 6, variants=4)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    plain = peak(short)
    assert peak(long) < 1.2 * plain and peak(many) < 4 * plain
