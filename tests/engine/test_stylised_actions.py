import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from followthrough import sample
from followthrough.analysis.floor import lowest_point
from followthrough.core.geometry import GROUND, length
from followthrough.humanoid import standard
from followthrough.humanoid.retarget import to_body
from followthrough.models.inputs.gaps import BEFORE
from followthrough.models.settings import Spec
from followthrough.training.data import masks
from followthrough.training.data.augmentation import actions, bones
from followthrough.training.data.gaps import gap_examples
from followthrough.training.data.takes import Kind, Takes

WALK = sample.walk(200)
JOINTS = to_body.read_joints(WALK, to_body.calibrate(WALK))
TAKES = Takes([WALK, sample.walk(20)], 24)
SEEDS = st.integers(0, 2**31)


def loop_error(joints):
    poses = joints - standard.hips_of(joints)[:, None] * GROUND
    return length(poses[-1] - poses[0]).max()


def test_a_body_comes_back_from_its_bones():
    assert np.allclose(bones.posed(bones.local_turns(JOINTS), standard.hips_of(JOINTS)), JOINTS, atol=1e-3)


def test_about_half_of_the_cuts_from_a_walk_are_whole_strides():
    cuts = [actions.cut(JOINTS, 24, np.random.default_rng(seed)) for seed in range(60)]
    cycles = [one for one in cuts if loop_error(one) < 1e-3]
    assert 20 < len(cycles) < 45
    # A cut that was only bent shut would have the feet go out and back, and not pass each other.
    leads = [one[:, standard.ENDS[0], 2] - one[:, standard.ENDS[1], 2] for one in cycles]
    assert all(lead.min() < -0.2 and lead.max() > 0.2 for lead in leads)


@given(SEEDS)
def test_a_stylised_cycle_is_a_cycle_of_the_same_body_at_the_same_height(seed):
    random = np.random.default_rng(seed)
    cuts = (actions.cut(JOINTS, 24, random) for _ in range(100))
    cycle = next(one for one in cuts if loop_error(one) < 1e-3)
    made = actions.stylised(cycle, cycle, 24, random)
    assert len(made) >= actions.FEWEST_FRAMES and loop_error(made) < 0.01
    assert np.allclose(length(made[:, standard.ENDS] - made[:, standard.MIDDLES]), standard.LOWER_LENGTHS)
    assert abs(lowest_point(made).mean() - lowest_point(cycle).mean()) < 0.1


def test_stylised_actions_run_in_place_or_travel_and_are_slight_or_lively():
    made = [actions.stylised(JOINTS[:30], JOINTS[:30], 24, np.random.default_rng(seed)) for seed in range(60)]
    travels = np.array([length((one[-1, 0] - one[0, 0]) * GROUND) for one in made])
    swings = np.array([np.ptp(one[:, standard.ENDS[0], 2] - one[:, 0, 2]) for one in made])
    assert (travels < 0.05).sum() > 30 and (travels > 0.8).sum() > 5
    assert (swings < 0.2).sum() > 2 and (swings > 0.4).sum() > 30


@given(SEEDS)
def test_an_idle_stays_in_its_place_and_moves_less_than_a_captured_person(seed):
    made = actions.idle(JOINTS, 24, np.random.default_rng(seed))
    assert np.ptp(made[:, 0] * GROUND, axis=0).max() < 1e-6
    assert 0.001 < length(np.diff(made, axis=0)).mean() * 24 < 0.0105
    assert np.allclose(length(made[:, standard.ENDS] - made[:, standard.MIDDLES]), standard.LOWER_LENGTHS, atol=0.01)


@given(SEEDS)
def test_a_blocked_action_has_its_first_and_last_pose_keyed(seed):
    random, spec = np.random.default_rng(seed), Spec()
    action = TAKES.draw(random, 0, Kind.ACTION).joints[: spec.future + 1]
    known, used = masks.random_mask(random, "action", np.concatenate([action[[0] * spec.anchor], action]), spec)
    keys = np.flatnonzero(known.all((1, 2))[spec.anchor :])
    assert keys[0] == 0 and keys[-1] == len(action) - 1 == used - spec.anchor and len(keys) < len(action) / 2


@given(SEEDS)
def test_the_gap_network_never_sees_a_pose_inside_its_gap(seed):
    gaps, since, _ = gap_examples(TAKES, np.random.default_rng(seed), 48, 0, 48)
    assert (gaps.lags >= 0).all() and (np.diff(gaps.lags[:, : len(BEFORE)]) >= 0).all()
    assert ((since > 0) & (since < gaps.spans[:, None])).all()
