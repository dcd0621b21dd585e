"""A checkpoint belongs to one run. Exporting a model takes seconds, so these runs save their bare weights instead."""

import shutil
from pathlib import Path

import pytest
import torch

from clips import write_walk
from followthrough.cli import main
from followthrough.models.file import locate
from followthrough.training import train

WORDS = ["train", "clips", "--model", "haar", "--steps", "2", "--batch", "2", "--hold-out", "0", "--save-every", "1"]
CHECKPOINT, MODEL = Path("model.checkpoint"), Path("model.onnx")


def save(network, settings, path, force, actions):
    torch.save(network.state_dict(), path)


def save_and_stop(*arguments, **options):
    save(*arguments, **options)
    raise KeyboardInterrupt


@pytest.fixture
def stop(tmp_path, monkeypatch):
    """Runs a command until it first saves its model."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(train, "save_model", save)
    Path("clips").mkdir()
    write_walk(Path("clips/walk.bvh"), 40)

    def run(words):
        with monkeypatch.context() as patch:
            patch.setattr(train, "save_model", save_and_stop)
            assert main(words) == 130
        return CHECKPOINT.read_bytes(), MODEL.read_bytes()

    return run


def same_weights(first, second):
    first, second = torch.load(first), torch.load(second)
    return all(torch.equal(first[name], second[name]) for name in first)


def test_another_run_neither_resumes_a_checkpoint_nor_destroys_it(stop, capsys):
    stopped = stop(WORDS)
    Path("other").mkdir()
    write_walk(Path("other/walk.bvh"), 41)
    others = {
        "the clips": ["train", "other", *WORDS[2:]],
        "the starting model": [*WORDS, "--afresh"],
        "the steps": [*WORDS, "--steps", "3"],
        "the seed": [*WORDS, "--seed", "1"],
        "the learning rate": [*WORDS, "--learning-rate", "0.1"],
        "the optimiser": [*WORDS, "--optimiser", "adamw"],
        "the share held out": [*WORDS, "--hold-out", "0.5"],
    }
    for difference, words in others.items():
        assert main(words) == 1 and f"another run, which differs in: {difference}" in capsys.readouterr().err
    assert (CHECKPOINT.read_bytes(), MODEL.read_bytes()) == stopped
    assert main([*others["the clips"], "--force"]) == main([*others["the clips"], "-o", "whole.onnx"]) == 0
    said = capsys.readouterr().err
    assert "Discarded" in said and "Resuming" not in said and same_weights(MODEL, "whole.onnx")


def test_the_same_run_resumes_wherever_its_files_lie_and_leaves_only_its_model(stop, capsys):
    stop(WORDS)
    Path("clips").rename("moved")
    words = ["train", "moved", *WORDS[2:], "--start-from", shutil.copy(locate("haar"), "start"), "--save-every", "9"]
    assert main(words) == 0 and "at step 1" in capsys.readouterr().err
    assert main([*words, "-o", "whole.onnx"]) == 0 and same_weights(MODEL, "whole.onnx")
    assert not list(Path().glob("*.checkpoint"))
    assert main(words) == 1 and "'model.onnx' exists already" in capsys.readouterr().err


def test_force_resumes_its_own_checkpoint_and_discards_none_for_a_run_that_cannot_start(stop, capsys):
    stopped, _ = stop([*WORDS, "--force"])
    Path("broken").mkdir()
    Path("broken/walk.bvh").write_text("HIERARCHY")
    assert main(["train", "broken", *WORDS[2:], "--force"]) == 1 and CHECKPOINT.read_bytes() == stopped
    assert main([*WORDS, "--force"]) == 0 and "Resuming" in capsys.readouterr().err


def test_a_checkpoint_that_does_not_name_its_run_is_kept_and_explained(stop, capsys):
    stop(WORDS)
    torch.save({name: value for name, value in torch.load(CHECKPOINT).items() if name != "run"}, CHECKPOINT)
    old = CHECKPOINT.read_bytes()
    assert main(WORDS) == 1 and "0.6.0" in capsys.readouterr().err and CHECKPOINT.read_bytes() == old
    (notes := Path("studio.proposal.checkpoint")).write_text("mine")
    assert main(["train", "clips", "-o", "studio.onnx"]) == 1 and "not a checkpoint" in capsys.readouterr().err
    assert list(Path().glob("studio.*")) == [notes] and notes.read_text() == "mine"
