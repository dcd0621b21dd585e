import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from clips import write_walk
from environments import ROOT
from followthrough import FollowthroughError
from followthrough.cli import main
from followthrough.models.inputs.text import shipped_encoder
from followthrough.training.text.caption_file import Caption, by_file, read_captions

HEADER = "clip,start_s,end_s,text\n"
WORDS = ["train", "clips", "--afresh", "--small", "--main-network", "--steps", "1", "--batch", "4"]
WORDS += ["--captions", "captions.csv", "--hold-out", "0"]
# The command, with the shipped encoder in place of a download. Each process keeps its network, and exports no model.
TRAIN = """import os, sys, torch
from followthrough.cli import main
from followthrough.models.inputs.text import shipped_encoder
from followthrough.training import train
from followthrough.training.text import captions

def optimise(objective, network, *rest, real=train.optimise):
    settings = real(objective, network, *rest)
    torch.save(network.state_dict(), os.environ["RANK"] + ".pt")
    return settings

captions.hub_encoder, train.optimise, train.save_model = shipped_encoder, optimise, lambda *given, **options: None
sys.exit(main(sys.argv[1:]))"""


@pytest.fixture(autouse=True)
def clips(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("clips").mkdir()
    return [write_walk(Path("clips", f"{name}.bvh"), 40) for name in "abc"]


def table(text):
    (path := Path("captions.csv")).write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


@pytest.mark.parametrize(
    "text",
    [
        HEADER + 'a,0.5,2,"Walks, then stops"\n',
        "\ufeffClip;Start_s;End_s;Text\r\na;0,5;2;Walks, then stops\r\n;;;\r\n",
        "text\tclip\tnote\tstart_s\tend_s\rWalks, then stops\ta\t\t0.5\t2",
        'My captions\n\n"clip", "start_s", "end_s", "text"\n a , 0.5, 2, "Walks,\nthen stops"\n' + HEADER,
    ],
)
def test_captions_are_read_as_people_and_spreadsheets_write_them(text):
    assert [caption[:4] for caption in read_captions(table(text))] == [("a", 0.5, 2, "walks, then stops")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER, "has no captions"),
        ("a,0,2,walks\n", "has no header"),
        (HEADER + "a,0,2,walks, then stops\n", "line 2 has more cells"),
        (HEADER + 'a,0,2,"walks\nb,0,2,runs\n', "line 2: unexpected end"),
        (HEADER + "\na,0,2\n", "line 3 has no text"),
        (HEADER + "a,nan,2,walks\n", "line 2: start_s is 'nan'"),
        (HEADER + "a,-1,2,walks\n", "line 2: start_s is '-1'"),
        (HEADER + "a,3,2,walks\n", "ends before it starts"),
        ((HEADER + "a,0,2,plié\n").encode("cp1252"), "Save it as CSV UTF-8"),
    ],
)
def test_a_caption_that_would_be_misread_is_refused(text, message):
    with pytest.raises(FollowthroughError, match=message):
        read_captions(table(text))


def test_a_caption_finds_its_file_by_name_or_by_path():
    files = [Path("f", name) for name in ("1/run.bvh", "2/run.bvh", "2/plie\u0301.BVH", "2/walk.bvh", "walk.bvh")]

    def file_for(name):
        return list(by_file([Caption(name, 0, 1, "moves", 2)], files, Path("f"))[0])

    found = [file_for(name) for name in ("1/run", "2\\Run.bvh", "Pli\u00e9", "walk", "jump")]
    assert found == [[files[0]], [files[1]], [files[2]], [files[4]], []]
    with pytest.raises(FollowthroughError, match="such as '1/run'"):
        file_for("run")


def test_captions_of_which_none_can_be_used_are_an_error(capsys):
    table(HEADER + "x,0,1,walks\ny,0,1,walks\nx,1,2,stops\n")
    assert main(WORDS) == 1 and "matches a clip: 'x' (line 2), 'y' (line 3)." in capsys.readouterr().err
    Path("clips/b.bvh").write_text("HIERARCHY")
    table(HEADER + "a,24,48,walks\nb,0,1,walks\n")
    assert main(WORDS) == 1
    said = capsys.readouterr().err
    assert "after their clips end: 'a' (line 2)" in said and "were skipped: 'b' (line 3)" in said


def test_processes_share_the_text_axes_of_all_captions_and_name_those_without_a_clip():
    """Each of the three has one clip. They are too short for labels, so the third process has no sentence at all."""
    for name in "abc":
        write_walk(Path("clips", f"{name}.bvh"), 20)
    sentences = ["a slow stroll", "marching quickly"]
    table(f"{HEADER}a,0,1,{sentences[0]}\nb,0,1,{sentences[1]}\nwlak,0,1,a typo\n")
    Path("run.py").write_text(TRAIN)
    launch = [sys.executable, "-m", "torch.distributed.run", "--standalone", "--local-addr", "127.0.0.1"]
    environment = os.environ | {"PYTHONPATH": str(ROOT / "engine"), "OMP_NUM_THREADS": "1"}
    run = subprocess.run(
        [*launch, "--nproc-per-node", "3", "run.py", *WORDS],
        env=environment,
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert run.returncode == 0 and run.stderr.count("match no clip, and are not used: 'wlak' (line 4)") == 1
    first, *others = (torch.load(f"{rank}.pt") for rank in range(3))
    assert all(torch.equal(first[name], other[name]) for other in others for name in first)
    assert first["text.axes"].any() and torch.equal(first["text.axes"], first["text.axes"].half().float())
    assert torch.allclose(first["text.mean"], torch.tensor(shipped_encoder()(sentences).mean(0)), atol=1e-3)
