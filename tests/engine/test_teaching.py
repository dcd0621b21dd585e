"""A studio teaches a model new actions from a table of marked stretches."""

from pathlib import Path

import numpy as np
import pytest

from clips import write_walk
from followthrough import Motion
from followthrough.acting.reading import read, summary
from followthrough.cli import main
from followthrough.models.file import read_model

HEADER = "clip,start_s,end_s,action,kind,side,parts,phrasings\n"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "clips").mkdir()
    walk = Motion.read(write_walk(tmp_path / "walk.bvh"))
    walk.predict(length=96, prompt="raise a hand with the left")[0].write(tmp_path / "clips" / "Take 1.bvh")
    return tmp_path


def teach(folder, rows, *options):
    (folder / "marks.csv").write_text(HEADER + rows, encoding="utf-8-sig")
    arguments = [
        "train",
        folder / "clips",
        "--actions",
        folder / "marks.csv",
        "--actions-only",
        "-o",
        folder / "own.onnx",
    ]
    return main([*map(str, [*arguments, *options])])


def test_a_new_action_is_performed_by_its_name_on_either_side(folder):
    assert teach(folder, "take 1,2,4.6,Hail the Zorblax,once,left,arm,greet the overlord\n") == 0
    own, walk = folder / "own.onnx", Motion.read(folder / "walk.bvh")
    for prompt, hand in (
        ("hail the zorblax with the left hand", "LeftHand"),
        ("walk while greeting the overlord", "RightHand"),
    ):
        (made,) = walk.predict(length=72, prompt=prompt, model=own)
        assert made.positions[:, made.bones.index(hand), 1].max() > made.positions[:, made.bones.index("Head"), 1].max()
        assert not made.notes
    assert "zorblax" in walk.predict(length=24, prompt="hail the zorblax")[0].notes[0]
    assert np.allclose(*(walk.predict(length=12, **model)[0].positions for model in ({}, {"model": own})), atol=1e-3)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("take 1,2,4,hail,twice,,,", "the kind 'twice'"),
        ("take 1,30,34,hail,,,,", "Mark 0.3 to 12 within the clip"),
        ("take 1,2,4,hail,once,,,\ntake 1,1,3,hail,loop,,,", "on line 3 than on line 2"),
        ("take 2,2,4,hail,,,,", "matches a clip"),
    ],
)
def test_a_bad_row_is_named_and_nothing_is_written(folder, capsys, row, message):
    assert teach(folder, row) == 1
    assert message in capsys.readouterr().err and not (folder / "own.onnx").exists()


def test_the_actions_of_a_stored_model_are_still_known():
    stored = read_model(Path(__file__).parents[1] / "formats" / "model-7.onnx")
    assert summary(read("hail the zorblax twice", 0, 200, 24, stored.actions).parts[0]) == "hail the zorblax x2"
