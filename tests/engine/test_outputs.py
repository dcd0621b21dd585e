"""A command replaces only the file that the user named. It finds a folder's clips, and says what it cannot read."""

import errno
import os
import sys
from pathlib import Path

import pytest

from clips import write_walk
from followthrough import FollowthroughError, Motion
from followthrough.bvh import bvh_files
from followthrough.cli import main
from followthrough.core import files

PREDICT = ["predict", "in.bvh", "-o", "walk.bvh", "--variants", "2", "--length", "4"]
links = pytest.mark.skipif(sys.platform == "win32", reason="Windows lets few users make symbolic links")


@pytest.fixture(autouse=True)
def takes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_walk(Path("in.bvh"), 24)
    Path("takes/day").mkdir(parents=True)
    return [write_walk(Path("takes", name), 24) for name in ("a.bvh", "day/b.bvh")]


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def put(name, mode=0o644):
    (path := Path(name)).parent.mkdir(parents=True, exist_ok=True)
    path.write_text("mine")
    path.chmod(mode)
    return path


@pytest.mark.parametrize(
    ("words", "name"),
    [
        (" ".join(PREDICT), "walk_2.bvh"),
        ("clean-up in.bvh -o walk.bvh --variants 3", "walk_3.bvh"),
        ("clean-up takes -o clean", "clean/day/b.bvh"),
    ],
)
@pytest.mark.parametrize("mode", [0o644, 0o444])
def test_a_file_that_was_not_named_is_replaced_only_by_force(capsys, words, name, mode):
    path, before = put(name, mode), contents()
    assert main(words.split()) == 1 and contents() == before
    assert f"'{path}' exists already. Give -o another name, or add --force" in capsys.readouterr().err
    assert main([*words.split(), "--force"]) == 0 and len(Motion.read(path)) >= 24
    assert not list(Path().rglob("*.partial"))


@pytest.mark.parametrize(
    "words",
    [
        "predict absent.bvh -o a.bvh",
        "clean-up absent.bvh -o a.bvh",
        "preview absent.bvh -o a.gif",
        "train takes -o a.onnx",
    ],
)
def test_a_named_file_that_is_write_protected_is_refused_before_the_work(capsys, words):
    path = put(words.split()[-1], 0o444)
    assert main(words.split()) == 1 and path.read_text() == "mine"
    assert f"'{path}' is write-protected" in capsys.readouterr().err


def test_motion_replaces_the_named_file_unless_it_is_write_protected():
    walk, path = Motion.read("in.bvh"), put("kept.bvh", 0o444)
    with pytest.raises(FollowthroughError, match="write-protected"):
        walk.write(path)
    walk.write(put("other.bvh"))
    assert path.read_text() == "mine" and len(Motion.read("other.bvh")) == 24


def test_force_never_replaces_an_input(capsys):
    os.link("in.bvh", "walk_2.bvh")
    write_walk(Path("takes/a_2.bvh"), 24)
    before = contents()
    assert main([*PREDICT, "--force"]) == 1 and "is an input" in capsys.readouterr().err
    assert main(["clean-up", "takes", "-o", "clean", "--variants", "2", "--force"]) == 1
    assert "the output for two files" in capsys.readouterr().err and contents() == before


@links
@pytest.mark.parametrize("target", ["kept.bvh", "absent.bvh"])
def test_a_link_counts_as_a_file_and_what_it_points_to_stays(target):
    kept = put("kept.bvh")
    Path("walk_2.bvh").symlink_to(target)
    assert main(PREDICT) == 1 and Path("walk_2.bvh").is_symlink()
    assert main([*PREDICT, "--force"]) == 0 and len(Motion.read("walk_2.bvh")) == 28
    assert kept.read_text() == "mine" and not Path("absent.bvh").exists()


def test_a_file_that_appears_during_the_work_is_kept(monkeypatch):
    predict = Motion.predict
    monkeypatch.setattr(Motion, "predict", lambda *given, **options: put("walk_2.bvh") and predict(*given, **options))
    assert main(PREDICT) == 1 and Path("walk_2.bvh").read_text() == "mine" and not Path("walk.bvh").exists()


@pytest.mark.parametrize("failing", ["new", "old", "last"])
def test_a_rename_that_fails_leaves_every_file_as_it_was(monkeypatch, failing):
    paths, before, replace = [Path("new"), put("old"), put("last")], contents(), Path.replace

    def fail_for_new_contents(source, target):
        if target.name == failing and source.read_text() == "made":
            raise PermissionError(errno.EACCES, "In use")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", fail_for_new_contents)
    with pytest.raises(FollowthroughError, match=f"Cannot write '{failing}': In use"):
        files.write_together((path, [b"made"]) for path in paths)
    assert contents() == before


def test_a_temporary_file_takes_no_name_that_is_in_use(monkeypatch):
    monkeypatch.setattr(files, "_temporary", lambda path: Path("taken"))
    taken = put("taken")
    with pytest.raises(FollowthroughError, match="Cannot write"):
        files.write_whole(Path("new"), b"made")
    assert taken.read_text() == "mine"


def test_only_clips_are_found_in_a_folder_from_macos(takes):
    for name in ("._a.bvh", "day/._b.bvh", "__MACOSX/day/b.bvh", "folder.bvh/notes.txt"):
        put(f"takes/{name}")
    assert bvh_files(Path("takes")) == takes


@links
def test_a_link_to_a_folder_is_named(takes, capsys):
    Path("takes/again").symlink_to("day")
    assert bvh_files(Path("takes")) == takes and "again: Links to folders" in capsys.readouterr().err


def test_a_folder_that_cannot_be_read_is_named(takes, monkeypatch, capsys):
    scandir = os.scandir

    def refuse(path):
        if Path(path).name == "day":
            raise PermissionError(errno.EACCES, "Permission denied", path)
        return scandir(path)

    monkeypatch.setattr(os, "scandir", refuse)
    said = f"{Path('takes/day')}: The folder cannot be read (Permission denied)"
    assert bvh_files(Path("takes")) == takes[:1] and said in capsys.readouterr().err
    assert main(["clean-up", "takes", "-o", "clean"]) == 1 and said in capsys.readouterr().err
    assert len(Motion.read("clean/a.bvh")) == 24
