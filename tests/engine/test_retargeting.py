"""What touches in the source touches in the result, on a body of another build."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from followthrough import Motion, Pin
from followthrough.cli import main
from followthrough.core.geometry import length
from followthrough.retargeting.game_clip import closed
from shared_data import shared


def rebuilt(path, folder, **factors):
    """The file's skeleton, with the bones that lead to these joints lengthened."""
    lines, joint = [], ""
    for line in path.read_text().splitlines():
        words = line.split()
        joint = words[1] if words[:1] == ["JOINT"] else "" if words[:1] == ["End"] else joint
        factor = next((factor for name, factor in factors.items() if joint.endswith(name)), 1)
        is_offset = words[:1] == ["OFFSET"]
        lines.append(f"OFFSET {' '.join(str(float(x) * factor) for x in words[1:])}" if is_offset else line)
    (folder / "other.bvh").write_text("\n".join(lines))
    return Motion.read(folder / "other.bvh")


def gap(motion, first, second):
    return length(motion.positions[:, motion.bones.index(first)] - motion.positions[:, motion.bones.index(second)])


@pytest.fixture(scope="module")
def path():
    return shared("bvh_forms/clean.bvh")


def test_hands_that_clap_meet_on_wide_shoulders(path, tmp_path):
    (clapping,) = Motion.read(path).predict(length=96, prompt="stop, then clap")
    wide = rebuilt(path, tmp_path, UpperArm=1.6)
    own, made = (gap(one, "LeftHand", "RightHand") for one in (clapping, clapping.retarget(wide)))
    shoulders = gap(clapping, "LeftUpperArm", "RightUpperArm")[0]
    assert abs(made[own.argmin()] - own.min()) < 0.1 * shoulders


def test_a_hand_on_the_head_stays_there_with_longer_arms(path, tmp_path):
    (standing,) = Motion.read(path).predict(length=96, prompt="stop")
    head, shoulder = (standing.positions[-1, standing.bones.index(name)] for name in ("Head", "RightUpperArm"))
    side, last = (shoulder - head) * [1, 0, 1], len(standing) - 1
    pin = Pin("RIGHT_HAND", last + 24, last + 40, tuple(head + 0.8 * side))
    (touching,) = standing.predict(length=40, pins=[pin])
    long = rebuilt(path, tmp_path, LowerArm=1.3, Hand=1.3)
    own, made = (gap(one, "RightHand", "Head")[-8] for one in (touching, touching.retarget(long)))
    assert made == pytest.approx(own, rel=0.1)


@pytest.mark.parametrize("name", ["bandai_walk_normal_001", "xsens_S01_Trial02", "smpl_amass_test"])
def test_there_and_back_again_is_within_a_hundredth_of_the_height(path, name):
    walk = Motion.read(path)
    back = walk.retarget(Motion.read(shared(f"rigs/{name}.bvh"))).retarget(walk)
    count = min(len(walk), len(back))
    assert len(walk) - count < 2 and back.fps == pytest.approx(walk.fps)
    assert length(back.positions[:count] - walk.positions[:count]).mean() < 0.01 * 1.1 * np.ptp(walk.positions[0, :, 1])


def test_the_command_writes_the_other_skeleton_and_switch_takes_any(path, tmp_path):
    rig, out = shared("rigs/bandai_walk_normal_001.bvh"), tmp_path / "out.bvh"
    main(["retarget", str(path), "--to", str(rig), "-o", str(out)])
    assert Motion.read(out).bones == Motion.read(rig).bones
    (switched,) = Motion.read(path).switch(Motion.read(rig), length=12)
    assert switched.bones == Motion.read(path).bones and len(switched) > len(Motion.read(path)) + 24


@settings(derandomize=True, max_examples=30)
@given(st.integers(8, 60), st.integers(0, 99))
def test_a_closed_curve_ends_as_it_begins_and_has_no_kink(count, seed):
    values = np.random.default_rng(seed).normal(size=(count, 2)).cumsum(0).cumsum(0)
    result = closed(values, values[0])
    steps = np.diff(result, axis=0)
    assert np.allclose(result[[0, -1]], values[0])
    assert np.abs(steps[0] - steps[-1]).max() <= np.abs(np.diff(np.diff(values, axis=0), axis=0)).max()
