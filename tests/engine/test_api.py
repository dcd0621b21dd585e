import re

import numpy as np
import pytest
from PIL import Image

from clips import write_walk
from environments import ROOT
from followthrough import FollowthroughError, Motion, Pin, sample
from followthrough.cli import main
from followthrough.core.geometry import length
from followthrough.humanoid.finding import slots
from followthrough.palette import COLOURS


@pytest.fixture
def walk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Motion.read(write_walk(tmp_path / "in.bvh", 72))


def test_the_manuals_example_runs(walk):
    _, script = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "scripting.md").read_text(encoding="utf-8"), re.S)
    exec(script, {})
    assert len(Motion.read("out.bvh")) == 120


def test_a_range_deep_in_a_long_file_changes_nothing_else(tmp_path):
    walk = Motion.read(write_walk(tmp_path / "long.bvh", 700))
    foot = walk.bones.index("LeftFoot")
    (made,) = walk.in_between(400, 440, keys=[420], pins=[Pin("LEFT_FOOT", 400, 404)])
    changed = np.flatnonzero(length(made.positions - walk.positions).max(1) > 1e-9).tolist()
    assert (
        changed == [*range(401, 420), *range(421, 440)] and np.ptp(made.positions[400:405, foot], axis=0).max() < 0.003
    )


def test_a_body_map_corrects_what_is_found(walk, tmp_path):
    (tmp_path / "map.json").write_text(slots.to_text({"head": "Neck"}))
    assert main(["vary", "in.bvh", "-o", "out.bvh", "--body-map", "map.json"]) == 0
    head, values = (
        6 + 3 * 4,
        [
            np.loadtxt(name, skiprows=len((tmp_path / name).read_text().splitlines()) - 72)
            for name in ("in.bvh", "out.bvh")
        ],
    )
    same = (values[0] == values[1]).all(0)
    assert sample.skeleton().bones[5] == "Head" and same[head : head + 3].all() and not same[head - 3 : head].any()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"lock": ["TAIL"]}, FollowthroughError, "no part 'TAIL'"),
        ({"path": [(0, 0, 0)]}, FollowthroughError, "not a path"),
        ({"pins": [Pin("LEFT_HAND", 5, 9, (0, np.nan, 0))]}, FollowthroughError, "not a pin's point"),
        ({"varients": 2}, TypeError, "no option 'varients'"),
    ],
)
def test_a_bad_argument_is_named(walk, arguments, error, message):
    with pytest.raises(error, match=message):
        walk.vary(**arguments)


@pytest.mark.parametrize(
    "number", [2**31 - 1, np.int32(2**31 - 1), -(2**31), 2**64, -(10**30), 10**5000, 4.5, np.nan, "4"], ids=range(9)
)
def test_a_number_that_is_no_frame_is_refused_wherever_a_frame_goes(walk, number):
    calls = [
        lambda: walk.predict(number),
        lambda: walk.predict(length=number),
        lambda: walk.predict(variants=number),
        lambda: walk.switch(walk, number),
        lambda: walk.switch(walk, length=number),
        lambda: walk.in_between(keys=[number]),
        lambda: walk.vary(number),
        lambda: walk.loop(end=number),
        lambda: walk.clean_up(number),
        lambda: walk.predict(pins=[Pin("LEFT_FOOT", 75, number)]),
        lambda: walk.predict(pins=[Pin("GAZE", number, 80, (0, 1, 9))]),
    ]
    for call in calls:
        with pytest.raises(FollowthroughError):
            call()


def test_a_whole_number_of_any_type_is_taken(walk):
    (made,) = walk.predict(np.int8(70), 3 * walk.fps, seed=2**100, variants=1.0)
    assert len(made) == 71 + 72
    with pytest.raises(FollowthroughError, match=r"The seed is 0\.5"):
        walk.predict(seed=0.5)


@pytest.mark.parametrize(
    ("prompt", "message"),
    [
        ("walk, then at frame 2147483647 jump", "has frame 2147483647"),
        ("at frame -2147483648 jump", "has frame -2147483648"),
        (f"walk for {'9' * 350} seconds, then jump", "longer than any motion"),
    ],
    ids=["late", "early", "long"],
)
def test_a_prompt_with_a_time_that_no_motion_has_is_refused(walk, prompt, message):
    with pytest.raises(FollowthroughError, match=message):
        walk.predict(prompt=prompt)


def test_a_preview_shows_each_variant_in_its_colour(walk):
    assert main(["preview", "in.bvh", "--variants", "3", "--start", "66", "--end", "105", "-o", "out.gif"]) == 0
    with Image.open("out.gif") as picture:
        first = {colour for _, colour in picture.convert("RGB").getcolors()}
        picture.seek(picture.n_frames - 1)
        last = {colour for _, colour in picture.convert("RGB").getcolors()}
        assert picture.n_frames >= 40 and not first & set(COLOURS) and last & set(COLOURS) == set(COLOURS[:3])


def test_variants_are_written_all_or_not_at_all(walk, tmp_path):
    longest = "o" * 251 + ".bvh"  # The second variant's name is then too long.
    assert main(["predict", "in.bvh", "-o", longest, "--variants", "2", "--length", "4"]) == 1
    assert [path.name for path in tmp_path.iterdir()] == ["in.bvh"]
