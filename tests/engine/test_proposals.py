from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st

from followthrough import pipeline, sample, steps
from followthrough.core.geometry import about_axis, length, rotate
from followthrough.humanoid.retarget import to_body
from followthrough.humanoid.standard import TIPS
from followthrough.models.backends.runtime import load
from followthrough.models.inputs import proposals
from followthrough.models.inputs.features import Fill, add_difference, to_channels
from followthrough.models.settings import INPUTS, Spec
from followthrough.request import Controls, Request
from followthrough.tasks import Predict
from followthrough.training.data import masks
from followthrough.training.data.examples import Examples
from followthrough.training.data.futures import future_examples
from followthrough.training.data.takes import Takes
from followthrough.training.objectives.loss import motion_error, pace_error

SPEC, WALK = Spec(inputs=INPUTS), sample.walk(100)
JOINTS = to_body.read_joints(WALK, to_body.calibrate(WALK))[None]
WEIGHTS = load("wavelet").proposals


def proposed(past):
    return proposals.propose(WEIGHTS, *proposals.last_poses(past), SPEC.future)[0]


@given(st.integers(1, 50), st.floats(-3, 3))
def test_proposals_start_in_the_last_pose_of_any_past_and_turn_with_the_body(frames, angle):
    past, turn = JOINTS[:, :frames], about_axis(1, np.array(angle))
    made = proposed(past)
    assert np.allclose(made[:, 0], past[:, -1], atol=1e-5)
    assert np.allclose(proposed(rotate(turn, past)), rotate(turn, made), atol=2e-3)


def test_the_proposals_bend_the_same_fill_as_translinear():
    known = np.zeros((1, SPEC.frames, *JOINTS.shape[2:]), bool)
    known[:, : SPEC.past] = True
    poses, lags = proposals.last_poses(JOINTS[:, : SPEC.past])
    fill = to_channels(Fill.around(JOINTS[:, : SPEC.frames], known, SPEC).joints[:, SPEC.anchor :])
    assert np.allclose(proposals.Pasts(poses, lags[None]).plain_fill(np.arange(SPEC.future + 1)), fill, atol=1e-4)


def test_the_shipped_heads_differ_and_one_of_them_goes_on_with_a_walk():
    made, truth = proposed(JOINTS[:, :48]), JOINTS[0, 47:96]
    assert length(made - truth).mean((1, 2)).min() < 0.12 * length(truth - truth[0]).mean()
    assert min(length(one - other).mean() for one, other in combinations(made, 2)) > 0.03


def test_after_a_keyed_idle_the_first_head_only_breathes_and_others_do_more():
    pose = JOINTS[:, :1]
    breath = 0.01 * np.sin(np.arange(40) / 10)[:, None, None] * np.maximum(pose[..., 1:2] - 1, 0)
    made = proposed(pose + breath)
    speeds = length(np.diff(made, axis=1)).mean((1, 2)) * SPEC.fps
    assert speeds[0] < 0.025 and speeds[1:].max() > 0.1


def test_an_example_shows_no_more_of_the_past_than_its_lags_say():
    examples = future_examples(Takes([WALK], 24), np.random.default_rng(0), 200, 0, SPEC)
    poses, lags = examples.pasts.poses, examples.pasts.lags
    is_repeat = np.diff(lags) == 0
    assert 0.1 < is_repeat.mean() < 0.7 and np.array_equal(poses[:, 1:][is_repeat], poses[:, :-1][is_repeat])
    assert np.allclose(examples.joints[:, 0], poses[:, 0], atol=1e-6)


def test_a_short_action_is_learnt_from_its_middle_too_and_stays_in_its_last_pose():
    stopping = WALK.take(np.minimum(np.arange(36), 33))
    takes = Takes([WALK], 24, restyled=0)
    takes.clips = [to_body.read_joints(stopping, to_body.calibrate(WALK))]
    examples = future_examples(takes, np.random.default_rng(0), 200, 0, SPEC)
    assert examples.pasts.lags.max() > 24 and 0 < np.median(examples.weights[:, -1]) < 1


def test_a_reference_is_learnt_as_a_guide_that_is_exact_where_it_has_all_the_trust(monkeypatch):
    monkeypatch.setattr(masks, "KINDS", {"like": 1.0})
    batch = Examples(Takes([WALK], 24, restyled=0), SPEC).batch(np.random.default_rng(0), 60)
    guides = add_difference(batch.fill.joints, *batch.fill.gains(), batch.condition["guide"])
    misses, trust = length(guides - batch.joints)[:, -12].mean(1), batch.condition["trust"][:, -12, 1:].min(1)
    assert np.median(misses[trust == 1]) < 1e-3 and np.median(misses[(trust > 0) & (trust < 0.85)]) > 0.02


def test_translinear_learns_each_future_with_the_nearest_proposal_as_its_guide():
    batch = Examples(Takes([WALK], 24, restyled=0), SPEC, mlps=({}, WEIGHTS)).batch(np.random.default_rng(0), 80)
    rows = batch.proposed & (batch.weights[:, SPEC.past :] > 0).all(1)
    guides = add_difference(batch.fill.joints, *batch.fill.gains(), batch.condition["guide"])
    guided, plain = (length(joints - batch.joints)[rows, SPEC.past :].mean() for joints in (guides, batch.fill.joints))
    assert rows.sum() > 5 and 0.01 < guided < 0.6 * plain and (batch.condition["trust"][rows, -1, 1:] == 1).all()


def test_half_the_true_pace_costs_about_as_much_in_a_slight_motion_as_in_a_large_one():
    def cost(scale):
        truth = torch.tensor(scale * JOINTS[:, :49])
        return float(pace_error(truth / 2, truth, torch.ones(1, 48), 1))

    assert 0.8 * cost(1) < cost(0.2) < cost(1)


def test_flapping_hands_do_not_pass_for_pace():
    truth = torch.tensor(JOINTS[:, :49])
    still = truth[:, :1].repeat(1, 49, 1, 1)
    flapping = still.clone()
    flapping[:, :, TIPS] += 0.2 * torch.sin(torch.arange(49.0))[:, None, None]
    assert pace_error(flapping, truth, torch.ones(1, 48), 1) == pace_error(still, truth, torch.ones(1, 48), 1) > 1


def test_darting_in_step_with_the_loss_costs_as_much_as_darting_out_of_step():
    truth, weights = torch.tensor(JOINTS[:, :49]), torch.ones(1, 48)

    def costs(phase):
        darting = truth[:, :1] + 0.03 * torch.cos(np.pi * (torch.arange(49.0) + phase) / 6)[:, None, None]
        with_speed, without = (motion_error(darting, truth, weights, torch.tensor([share])) for share in (1.0, 0.0))
        return float(pace_error(darting, truth, weights, 1)), float(with_speed - without)

    assert np.allclose(costs(0), costs(3), rtol=0.02)


def test_a_version_5_proposal_network_answers_as_it_did():
    weights = load(str(Path(__file__).parents[1] / "formats" / "model-5.onnx")).proposals
    idle = JOINTS[:, :1] + 0.005 * (JOINTS[:, :40] - JOINTS[:, :1])
    made = proposals.propose(weights, *proposals.last_poses(idle), SPEC.future)
    assert np.allclose(made[0, 0, -1, 0], [0.023416, 0.962014, 0.028384], atol=2e-6)


def test_another_seed_brings_new_futures_and_leaves_the_first(model):
    def ends(seed):
        request = Request(Predict(11, 59), WALK.take(slice(12)), Controls(8, seed=seed, skip=steps.NAMES))
        return np.array([variant.positions[-1, 0] for variant in pipeline.run(model, request).variants])

    one, other = ends(1), ends(2)
    apart = length(one[:, None] - other)
    assert apart[0, 0] < 1e-6 and apart[1:, 1:].min(1).mean() > 0.1


def test_a_first_variant_keeps_the_first_steps_answer_alone_and_beside_others(model, monkeypatch):
    def first(variants):
        return pipeline.run(
            model, Request(Predict(11, 59), WALK.take(slice(12)), Controls(variants, skip=steps.NAMES))
        ).variants[0]

    among = first(3)
    monkeypatch.setattr(model, "settings", replace(model.settings, guidance=replace(model.settings.guidance, steps=1)))
    assert length(first(1).positions - among.positions).max() < 1e-4


def test_a_first_variant_with_a_goal_follows_a_proposal_that_leads_there(model, monkeypatch):
    def walking_off(*arguments):
        heads = real(*arguments)
        heads[:, 0, :, :, 2] += np.linspace(0, 2.5, SPEC.future + 1)[:, None]
        return heads

    real = proposals.propose
    monkeypatch.setattr(proposals, "propose", walking_off)
    request = Request(Predict(0, 144), WALK.take(slice(1)), Controls(1))
    hips = pipeline.run(model, request).variants[0].positions[:, 0, ::2]
    assert length(hips - hips[0]).max() < 0.4
