"""The guide, the memory, the text and the goals, from the request to the network."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from clips import in_place, write_walk
from environments import ROOT
from followthrough import pipeline, sample
from followthrough.analysis import actions, cycles, gait
from followthrough.analysis.travel import travelling
from followthrough.cli import main
from followthrough.controls.prompt import PromptPart
from followthrough.core import bezier, geometry
from followthrough.core.body_map import LEGS
from followthrough.core.errors import FollowthroughError
from followthrough.core.geometry import length
from followthrough.evaluation.directed.prompts import PROMPTS
from followthrough.humanoid import standard
from followthrough.humanoid.retarget.excerpt import Excerpt
from followthrough.humanoid.retarget.to_body import calibrate, read_joints
from followthrough.models.backends.runtime import load
from followthrough.models.backends.torch_runtime import TorchModel
from followthrough.models.file import read_model
from followthrough.models.inputs import optional
from followthrough.models.settings import INPUTS, Spec
from followthrough.request import Controls, Request
from followthrough.tasks import InBetween, Predict, guides, locks
from followthrough.training.data.augmentation import spoiling
from followthrough.training.data.examples import Examples
from followthrough.training.data.takes import Takes
from followthrough.training.text.phrases import phrases
from followthrough.training.train import Start

WALK = sample.walk(150)
OLD = ROOT / "tests" / "formats" / "model-2.onnx"
SPEC = Spec(inputs=INPUTS, contacts=True)


def body(clip):
    return read_joints(clip, calibrate(clip))


def excerpt_of(clip, task, locked=()):
    return Excerpt.of(clip, locks.free_parts(task.plan(clip).free, locked, None), None, 2)


def test_new_inputs_leave_an_older_network_as_it_was():
    stored = read_model(OLD)
    settings = replace(stored.settings, spec=SPEC)
    grown = TorchModel(Start(settings, stored).network(), settings, "cpu")
    controls = Controls(2, skip=("plant_feet", "motion_matching"))
    old = pipeline.run(load(OLD), Request(InBetween(60, 90), WALK, controls))
    new = pipeline.run(grown, Request(InBetween(60, 90), WALK, controls))
    hips = [body(result.variants[1])[:, 0] for result in (old, new)]
    assert length(hips[0] - hips[1]).max() < 0.003


@pytest.mark.parametrize(
    ("said", "message"),
    [
        ({"prompt": (PromptPart("jump", 47, 60),)}, "follow a prompt"),
        ({"like": WALK}, "another action"),
    ],
)
def test_a_model_names_the_control_that_it_lacks(said, message):
    with pytest.raises(FollowthroughError, match=f"not trained to .*{message}"):
        pipeline.run(load(OLD), Request(Predict(47, 71), WALK, Controls(**said)))


@given(st.sampled_from([12, 24, 32, 48]), st.floats(1.3, 4), st.booleans())
def test_the_next_rounds_of_a_cycle_are_the_cycle(fps, seconds, stays):
    walk, known = sample.walk(round(6 * fps), fps), round(seconds * fps)
    joints = body(in_place(walk) if stays else walk)
    rounds, trust = cycles.next_rounds(joints[:known], 2 * fps, fps)
    assert trust > 0.6 and length(rounds - joints[known : known + 2 * fps]).mean() < 0.6 / fps


def test_motion_that_does_not_repeat_gives_no_guide():
    bow = sample.walk(1).held(71).posed({2: geometry.about_axis(0, np.linspace(0, 1, 72))})
    assert cycles.next_rounds(body(bow), 48, 24) is None


@pytest.mark.parametrize("frames", [27, 28])
def test_a_short_cycle_in_place_is_repeated_and_given_its_travel(frames):
    joints = travelling(cycles.repeated(body(in_place(WALK).take(slice(frames))), 24), 24)
    assert len(joints) > 170 and gait.pace_of(joints, 24) == pytest.approx(1.11, abs=0.12)
    assert cycles.repeated(body(WALK.take(slice(20))), 24) is None


@pytest.mark.parametrize("are_own", [False, True])
def test_stepped_or_replaced_keys_give_way_to_default_curves(are_own):
    keys = [0, 12, 24, 36]
    curves = bezier.through_keys(WALK.take(slice(37)), np.isin(np.arange(37), keys))
    filled = WALK.take(np.minimum(np.arange(37) // 12 * 12, 36)) if are_own else WALK.take(slice(37))
    guided = guides.curves(excerpt_of(filled, InBetween(0, 36, (12, 24))), are_own)
    bones = [bone for limb in WALK.skeleton.body.limbs for bone in limb.bones]
    assert np.allclose(guided.clip.positions[:, bones], curves.positions[:, bones], atol=1e-6)


def test_own_curves_and_locked_parts_stay_in_the_guide():
    own = guides.curves(excerpt_of(WALK, InBetween(10, 30)), are_own=True)
    assert np.array_equal(own.clip.positions, WALK.positions[own.span]) and own.trust.sum() == 19
    locked, leg = guides.curves(excerpt_of(WALK, InBetween(10, 30), LEGS), False), WALK.skeleton.body.limbs[0].bones
    assert np.allclose(locked.clip.positions[:, leg], WALK.positions[locked.span, leg])


def test_a_spoilt_guide_meets_its_keys():
    joints, keys = body(WALK)[:60], np.array([0, 20, 33, 59])
    misses = length(spoiling.curves(joints, keys) - joints).max(1)
    assert misses[keys].max() < 0.003 and misses[10] > 0.1


@given(st.floats(-3, 3))
def test_the_memory_does_not_depend_on_place_or_heading(heading):
    frames, moved = optional.memory_frames(150, 24), WALK.moved(geometry.about_axis(1, heading), np.array([4, 1, -3]))
    plain, other = (optional.memory_features(body(clip)[None, frames], np.zeros(1)) for clip in (WALK, moved))
    assert frames.max() == 149 and np.allclose(plain, other, atol=1e-3)


def test_an_open_future_is_never_in_its_own_guide_or_memory():
    """The walk stops dead at frame 100, which only a leak could show before then."""
    takes = Takes([WALK.take(np.minimum(np.arange(150), 100))], 24)
    examples, take = Examples(takes, SPEC), takes.around(0, 90, False)
    examples._moment = lambda *_: (*take, None)
    rows = [examples._example(np.random.default_rng(seed), 0, "predict", False) for seed in range(20)]
    guided = [row for row in rows if row.trust.any()]
    assert len(guided) > 5 and all(length(row.guide[-1, 0] - row.joints[-1, 0]) > 1 for row in guided)
    furthest = take[0].joints[take[1], 0, 2]
    assert all(row.memory[..., 0, 2].max() <= furthest for row in rows if row.memory is not None)


def test_labels_follow_the_geometry_and_swap_sides_in_a_mirror():
    def true_of(joints):
        return {label for label, windows in actions.labels(joints, 24, 4).items() if windows.any()}

    still = sample.walk(1).held(59)
    arm = {
        still.skeleton.bones.index("LeftUpperArm"): geometry.about_axis(2, np.clip(np.arange(60) / 8 - 2, -1.4, 1.4))
    }
    raised = body(still.posed(arm))
    assert true_of(body(WALK)) == {"walk forward"} and true_of(body(WALK)[::-1]) == {"walk backward"}
    assert "raise left" in true_of(raised) and "raise right" not in true_of(raised)
    assert true_of(standard.mirrored(raised)) == set(map(actions.mirrored, true_of(raised)))
    assert set(actions.labels(raised, 24, 4)) == set(phrases())
    assert actions.mirrored("the left arm goes counter-clockwise, upright") == "the right arm goes clockwise, upright"


def test_training_never_sees_the_prompts_that_measure_obedience():
    assert not {prompt.lower() for prompt in PROMPTS} & {way for ways in phrases().values() for way in ways}


def test_an_older_model_takes_on_the_inputs_and_learns_from_captions(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_walk(tmp_path / "walk.bvh", 90)
    words = ["train", ".", "--start-from", str(OLD), "--steps", "3", "--batch", "32", "--captions", "captions.csv"]
    (tmp_path / "captions.csv").write_text("clip,start_s,end_s,text\nwalk,0,3,a stroll\nwalk,soon,3,a stroll\n")
    assert main(words) == main([*words, "--add-inputs"]) == 1
    errors = capsys.readouterr().err
    assert "no text input" in errors and "line 3" in errors
    (tmp_path / "captions.csv").write_text("clip,start_s,end_s,text\nwalk,0,3,a stroll\n")
    assert main([*words, "--add-inputs"]) == 0
    stored = read_model("model.onnx")
    assert stored.settings.spec == SPEC
    assert all(stored.weights[name + ".weight"].any() for name in ("text.output", "guide_gate", "memory.to_tokens"))
