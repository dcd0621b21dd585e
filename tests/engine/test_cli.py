import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from clips import at, write_walk
from environments import ROOT
from followthrough.bvh import read_bvh
from followthrough.cli import main


@pytest.fixture(autouse=True)
def walk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return read_bvh(write_walk(tmp_path / "in.bvh", 72))


def run(words, tmp_path):
    assert main([*words.split(), "in.bvh", "-o", "out.bvh"]) == 0
    return read_bvh(tmp_path / "out.bvh")


def test_predict_writes_the_input_and_then_the_new_frames(walk, tmp_path):
    made = run("predict --variants 3", tmp_path)
    assert made.values.shape == (72 + 48, walk.values.shape[1])
    assert np.array_equal(made.values[:72], walk.values) and np.array_equal(made.offsets, walk.offsets)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.bvh", "out.bvh", "out_2.bvh", "out_3.bvh"]


def test_an_in_between_keeps_the_numbers_of_its_keys(walk, tmp_path):
    made = run("in-between --keys 30 --start 10 --end 50", tmp_path)
    assert np.flatnonzero((made.values != walk.values).any(1)).tolist() == [*range(11, 30), *range(31, 50)]


def test_vary_keeps_the_numbers_of_locked_legs(walk, tmp_path):
    made = run("vary --lock left_leg right_leg --strength 1", tmp_path)
    same = (made.values == walk.values).all(0)
    assert same[:6].all() and same[-12:].all() and not same.all()


def test_switch_loop_pin_and_path_reach_the_engine(walk, tmp_path):
    assert len(run("switch --action in.bvh --length 10", tmp_path).values) == 72 + 10 + 72
    looped = run("loop --start 5 --end 66 --in-place", tmp_path).clip()
    assert np.allclose(looped.positions[5], looped.positions[66], atol=1e-6)
    pinned = run("predict --frame 30 --length 30 --pin LEFT_FOOT:30:60", tmp_path).clip()
    assert np.ptp(at(pinned, "LeftFoot")[30:61], axis=0).max() < 0.002
    assert main(["predict", "in.bvh", "-o", "out.bvh", "--path", "0,3.3 0,4 1.2,5"]) == 0
    assert np.allclose(at(read_bvh(tmp_path / "out.bvh").clip(), "Hips")[-1, 0, ::2], [1.2, 5], atol=0.08)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("predict absent.bvh -o out.bvh", "Cannot read"),
        ("predict in.bvh -o in.bvh", "would be overwritten"),
        ("predict in.bvh -o nowhere/out.bvh", "Cannot write"),
        ("predict in.bvh -o out.bvh --length 0", "A length of 0"),
        ("predict in.bvh -o out.bvh --frame 72", "has no frame 72"),
        ("predict in.bvh -o out.bvh --pin nose:1:2", "is not a pin"),
        ("predict in.bvh -o out.bvh --path left", "is not a path"),
        ("vary in.bvh -o out.bvh --start 30 --end 10", "runs backwards"),
        ("in-between in.bvh -o out.bvh --start 30 --end 30", "leaves no room"),
        ("evaluate nowhere", "No BVH files"),
        ("evaluate . --steps 2147483647", "from 1 to 1000"),
        ("vary in.bvh -o out.bvh --model haar", "cannot lead to a pose"),
        ("train . -o model.txt", "an .onnx file"),
        ("train . --schedule sqrt", "Add --afresh"),
    ],
)
def test_bad_input_gets_a_message_and_writes_nothing(tmp_path, capsys, words, message):
    before = (tmp_path / "in.bvh").read_bytes()
    assert main(words.split()) == 1
    assert message in capsys.readouterr().err
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("predict --variants 99", "1 to 32 variants"),
        ("predict --length 0", "A length of 0"),
        ("predict --frame -1", "no frame -1"),
        ("predict --pin nose:1:2", "is not a pin"),
        ("predict --weights none.onnx", "none.onnx"),
        ("predict -o nowhere/out.bvh", "folder does not exist"),
        ("vary --strength 2", "Strength is 2"),
        ("loop --start 9 --end 3", "runs backwards"),
        ("preview -o out.gif --variants 2 --seed -1", "The seed is -1"),
        ("train -o model.onnx --hold-out 1", "--hold-out below 1"),
        ("predict --frame 2147483647", "has frame 2147483647"),
        ("predict --pin LEFT_FOOT:-2147483648:80", "has frame -2147483648"),
        ("train -o model.onnx --seed 18446744073709551616", "--seed is too large"),
        ("train -o model.onnx --batch 2147483647", "--batch is too large"),
        ("train -o model.onnx --steps 9223372036854775808", "--steps is too large"),
    ],
)
def test_arguments_are_checked_before_the_input_is_read(capsys, words, message):
    command, *options = words.split()
    assert main([command, "absent.bvh", "-o", "out.bvh", *options]) == 1
    assert message in capsys.readouterr().err


def test_what_was_mended_in_a_file_is_said_on_standard_error(tmp_path, capsys):
    (tmp_path / "in.bvh").write_text((tmp_path / "in.bvh").read_text().replace("Frames: 72", "Frames: 0"))
    assert len(run("predict --length 4", tmp_path).values) == 76
    said = capsys.readouterr()
    assert said.out == "out.bvh\n" and "announces 0 frames but holds 72" in said.err


def test_the_manuals_commands_use_nothing_that_cmd_exe_lacks():
    pages = [path.read_text(encoding="utf-8") for path in (ROOT / "README.md", *ROOT.glob("docs/*.md"))]
    blocks = [block for page in pages for block in re.findall(r"```sh\n(.*?)```", page, re.S)]
    assert len(blocks) > 3 and not [block for block in blocks if re.search(r"['#$\\]", block)]


def test_predicting_loads_neither_pytorch_nor_bpy():
    script = f"""import sys; sys.path.insert(0, {str(ROOT / "engine")!r})
from followthrough.cli import main
main(['predict', 'in.bvh', '-o', 'out.bvh'])
print(sorted({{'torch', 'bpy', 'onnxruntime'}} & set(sys.modules)))"""
    assert "['onnxruntime']" in subprocess.check_output([sys.executable, "-c", script], text=True)


def test_the_manuals_commands_run():
    page = (ROOT / "docs" / "scripting.md").read_text(encoding="utf-8")
    commands = [shlex.split(line)[1:] for line in page.splitlines() if line.startswith("followthrough ")]
    Path("rig.bvh").write_bytes(Path("in.bvh").read_bytes())
    assert [main(command) for command in commands] == [0] * 12
