import os
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from clips import write_clip, write_walk
from environments import ROOT
from followthrough import pipeline, sample
from followthrough.analysis.gait import pace_of
from followthrough.analysis.tumbling import tumbles_unasked
from followthrough.cli import main
from followthrough.core.geometry import about_axis, length, rotate, to_vector
from followthrough.humanoid import standard
from followthrough.humanoid.retarget import to_body
from followthrough.models import recipes
from followthrough.models.backends.runtime import load
from followthrough.models.file import read_model
from followthrough.models.recipes.stages import stages_of
from followthrough.models.settings import Spec
from followthrough.request import Controls, Request
from followthrough.tasks import InBetween, Predict
from followthrough.training.data.augmentation import augment
from followthrough.training.data.augmentation.splicing import spliced
from followthrough.training.data.takes import Takes
from followthrough.training.held_out import gains
from followthrough.training.objectives import GapObjective, ProposalObjective
from followthrough.training.optimisation.loop import Process, optimise
from followthrough.training.train import Start

ENVIRONMENT = {**os.environ, "PYTHONPATH": str(ROOT / "engine"), "OMP_NUM_THREADS": "1"}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "clips").mkdir()
    for number in range(3):
        write_walk(tmp_path / "clips" / f"walk {number}.BVH", 80 + 5 * number)
    return tmp_path / "clips"


PARTS = {"gap": "gaps.output", "proposal": "proposals.output", "main": "output.weight"}


def same_weights(first, second):
    first, second = read_model(first).weights, read_model(second).weights
    return all(np.array_equal(first[name], second[name]) for name in first)


def test_fine_tuning_lowers_the_error_on_held_out_clips_and_lists_what_it_skips(folder, capsys):
    # The shipped model has nothing to learn from the plain walk. This one hurries and dawdles by turns.
    for number, path in enumerate(sorted(folder.iterdir())):
        frames = np.arange(80 + 5 * number)
        write_clip(sample.walk(120).between(8 + frames + 3 * np.sin(frames / 4)), path)
    (folder / "broken.bvh").write_text("HIERARCHY\nROOT")
    write_walk(folder / "brief.bvh", 5)
    channels = "CHANNELS 3 Zrotation Xrotation Yrotation"
    (folder / "worm.bvh").write_text(
        f"HIERARCHY\nROOT Body {{\nOFFSET 0 0 0\n{channels}\nEnd Site {{\nOFFSET 0 1 0\n}}\n}}\n"
        "MOTION\nFrames: 1\nFrame Time: 0.04\n0 0 0\n"
    )
    assert main(["train", "clips", "--steps", "40", "--batch", "16", "--hold-out", "0.3"]) == 0
    printed = capsys.readouterr()
    for measure, line in zip(("Blocking", "Prediction"), printed.out.splitlines()[-2:], strict=True):
        before, after = (float(word) for word in line.split()[-4::2])
        assert line.startswith(measure) and after < before
    assert read_model("model.onnx").settings.steps_trained == read_model("wavelet").settings.steps_trained + 50
    tuned, shipped = (read_model(name).weights for name in ("model.onnx", "wavelet"))
    assert not any(np.array_equal(tuned[part], shipped[part]) for part in PARTS.values())
    for name, reason in (("broken", "line 2"), ("brief", "shorter than"), ("worm", "humanoid")):
        assert any(f"{name}.bvh: " in line and reason in line for line in printed.err.splitlines())
    assert not list(folder.parent.glob("*.checkpoint"))


@pytest.mark.parametrize("words", ["motionwavelet --transform db2 --schedule sigmoid", "haarmodic"])
def test_a_papers_recipe_trains_afresh_and_then_predicts_on_both_back_ends(folder, words):
    options = ["--small", "--steps", "2", "--batch", "4", "--hold-out", "0"]
    assert main(["train", "clips", *options, "--model", *words.split()]) == 0
    walk = sample.walk(24)
    ours, theirs = (
        pipeline.run(load("model.onnx", device), Request(Predict(23, 40), walk, Controls(1))).variants[0]
        for device in (None, "cpu")
    )
    assert len(ours) == 41 and length(ours.positions - theirs.positions).mean() < 0.01


def test_actions_too_short_for_prediction_are_measured_by_blocking(model):
    (gain,) = gains([sample.walk(30)], model, load("dct"), only_gaps=False)
    assert gain.measure == "Blocking" and 0 < gain.before < 1 and gain.after != gain.before
    assert not gains([sample.walk(30)], load("haar"), load("haar"), only_gaps=False)


def test_a_model_without_a_gap_network_says_so(folder, capsys):
    assert main(["train", "clips", "--model", "dct", "--gap-network"]) == 1
    assert "no gap network" in capsys.readouterr().err


@pytest.mark.parametrize("part", ["gap", "proposal"])
def test_an_mlp_trains_alone_and_learns(part, tmp_path):
    recipe, walks = recipes.RECIPES["wavelet"].shrunk(), Takes([sample.walk(90)], 24, restyled=0)
    (stage,) = stages_of(recipe.settings, recipe.plan, True, part, {"steps": 60, "batch": 32})
    torch.manual_seed(0)
    network = Start(recipe.settings, None).network()
    objective = {"gap": GapObjective, "proposal": ProposalObjective}[part](network, walks)
    before = objective(np.random.default_rng(0), 64).item()
    optimise(objective, network, recipe.settings, stage.plan, Process(0, 1, torch.device("cpu")), tmp_path / "run")
    assert objective(np.random.default_rng(0), 64).item() < 0.8 * before
    assert [name for name, weight in PARTS.items() if network.state_dict()[weight].any()] == [part]


def test_a_run_trains_the_mlps_first_unless_one_part_is_asked_for():
    recipe = recipes.RECIPES["wavelet"]
    stages = stages_of(recipe.settings, recipe.plan, False, None, {"steps": 80, "seed": 3, "batch": None})
    assert [(one.part, one.plan.steps, one.plan.seed) for one in stages] == [
        ("gap", 10, 3),
        ("proposal", 10, 3),
        ("main", 80, 3),
    ]
    assert stages_of(recipe.settings, recipe.plan, False, "main", {"steps": 80, "seed": 3}) == stages[-1:]


def test_a_killed_run_resumes_with_the_same_result(folder, capsys):
    words = ["train", "clips", "--model", "dct", "--hold-out", "0", "--steps", "16", "--batch", "4"]
    words += ["--optimiser", "soap", "--average", "0.9", "--save-every", "8", "-o"]
    threads = {"OMP_NUM_THREADS": str(torch.get_num_threads())}
    with subprocess.Popen(
        [sys.executable, "-m", "followthrough", *words, "broken.onnx"], env=ENVIRONMENT | threads
    ) as run:
        while not (folder.parent / "broken.checkpoint").exists() and run.poll() is None:
            time.sleep(0.01)
        run.kill()
    assert main([*words, "broken.onnx"]) == main([*words, "whole.onnx"]) == 0
    assert "Resuming" in capsys.readouterr().err
    assert same_weights("whole.onnx", "broken.onnx") and not same_weights("whole.onnx", "dct")


@given(st.integers(0, 2**31))
def test_augmented_motion_keeps_its_feet_from_sliding_and_its_poses_in_order(seed):
    random, walk = np.random.default_rng(seed), sample.walk(60)
    joints = to_body.read_joints(walk, to_body.calibrate(walk))
    bent = augment.veering(joints, 24, np.full(len(joints), turning := random.uniform(-1, 1)))
    slides = [length(np.diff(motion[:, standard.TIPS[:2], ::2], axis=0)).min(1).mean() for motion in (joints, bent)]
    assert slides[1] < slides[0] + 0.002
    turn = standard.heading_of(bent[-1]) @ standard.heading_of(joints[-1]).T
    assert np.isclose(to_vector(turn)[1], turning * 60 / 24)

    squat = joints[:1] * (1 - np.outer(0.5 - np.linspace(-0.7, 0.7, 31) ** 2, [0, 1, 0]))[:, None]
    held = augment.with_holds(squat, 24, random)[:, 0, 1]
    assert np.count_nonzero(held < squat[12, 0, 1]) > 12 and np.abs(np.diff(held)).max() < 0.07


@given(st.integers(0, 2**31))
def test_a_splice_changes_pace_without_a_jolt_and_never_changes_style_alone(seed):
    random, walk = np.random.default_rng(seed), sample.walk(200)
    joints = to_body.read_joints(walk, to_body.calibrate(walk))
    assert spliced(joints, joints, 24, random) is None
    hurried = spliced(joints, joints[::2], 24, random)
    assert np.isclose(pace_of(hurried[-36:], 24) / pace_of(joints, 24), 2, atol=0.1)
    assert length(np.diff(hurried[1:, 0], 2, axis=0)).max() < 0.02


def test_a_cartwheel_is_learnt_only_where_a_known_pose_is_part_of_it():
    turns = about_axis(2, np.linspace(0, 2 * np.pi, 60))
    wheel, still = rotate(turns[:, None], standard.standing()), np.tile(standard.standing(), (60, 1, 1))
    known = np.zeros((3, *wheel.shape), bool)
    known[:, :3] = known[1, 25] = True
    assert tumbles_unasked(np.stack([wheel, wheel, still]), known).tolist() == [True, False, False]


def test_two_processes_share_a_run(folder):
    """Alone, with its own files and its share of the batch, the first process would learn something else."""
    words = ["train", "clips", "--model", "haar", "--steps", "4", "--hold-out", "0", "--learning-rate", "0.01"]
    launch = [sys.executable, "-m", "torch.distributed.run", "--standalone", "--local-addr", "127.0.0.1"]
    launch += ["--nproc-per-node", "2", "-m", "followthrough"]
    subprocess.run([*launch, *words, "--batch", "8", "-o", "shared.onnx"], env=ENVIRONMENT, check=True, timeout=240)
    (folder / "walk 1.BVH").unlink()
    assert main([*words, "--batch", "4", "-o", "alone.onnx"]) == 0
    shared, alone = read_model("shared.onnx"), read_model("alone.onnx")
    assert shared.settings.steps_trained == alone.settings.steps_trained
    assert np.abs(shared.weights["after.weight"] - alone.weights["after.weight"]).mean() > 1e-3


def test_a_model_with_another_window_and_frame_rate_trains_and_predicts(folder, monkeypatch):
    recipe, spec = recipes.RECIPES["dct"], Spec(past=10, future=24, fps=30)
    monkeypatch.setitem(recipes.RECIPES, "dct", replace(recipe, settings=replace(recipe.settings, spec=spec)))
    # At the recipe's rate, two steps move the answer by a decimetre, in a direction that depends on the examples drawn.
    run = ["--steps", "2", "--batch", "4", "--learning-rate", "1e-6"]
    assert main(["train", "clips", "--model", "dct", "--afresh", *run]) == 0
    model, walk = load("model.onnx"), sample.walk(60)
    (made,) = pipeline.run(model, Request(InBetween(10, 50), walk, Controls(1))).variants
    assert model.settings.spec == spec and length(made.positions - walk.positions)[:, 0].max() < 0.08


def test_training_keeps_each_clip_once_and_makes_a_take_from_its_number_alone():
    first, second = (Takes([sample.walk(600)], 24) for _ in range(2))
    assert [joints.shape for joints in first.clips] == [(600, 26, 3)]
    early = first.draw(np.random.default_rng(0), 0)
    late, again = (takes.draw(np.random.default_rng(0), 900) for takes in (first, second))
    assert np.array_equal(late.joints, again.joints) and not np.array_equal(early.joints[:9], late.joints[:9])
