"""From a prompt's words to its parts."""

import csv
import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from followthrough import FollowthroughError
from followthrough.acting.catalogue import Catalogue, Kind, shipped
from followthrough.acting.reading import read, summary, with_start
from followthrough.controls.prompt import MAX_PARTS
from followthrough.core.files import weights_folder
from followthrough.evaluation.directed.acting import PHRASINGS

TABLES = Path(__file__).parents[2] / "catalogue"


def understood(prompt, end=400):
    reading = read(prompt, 0, end, 24)
    return "; ".join(map(summary, reading.parts)), " ".join(reading.notes)


def frames(prompt, start=10, end=250):
    return [(part.start, part.end) for part in read(prompt, start, end, 24).parts]


@pytest.mark.parametrize(
    ("prompt", "meaning"),
    [
        ("", ""),
        ("walk forward, turn left, sit down", "walk; turn left 90°; sit down"),
        ("A person walks forward. The person sits down.", "walk; sit down"),
        ("Run. THEN jump and then stop;", "run; jump; stand"),
        ("wave and nod", "wave; nod"),
        ("jump and turn", "jump and turn"),
        ("walk and wave", "walk + wave"),
        ("sit down and drink", "sit down + drink"),
        ("wave after sitting down", "sit down; wave"),
        ("walks sadly while talking on the phone", "walk + talk on the phone + sad"),
        ("Sadly, he walks, carrying a box", "walk + carry a box + sad"),
        ("limp on the left leg", "walk + limping left"),
        ("jog with a limp in the right leg", "jog + limping right"),
        ("get shot and fall backwards", "fall backward"),
        ("chicken dance", "chicken dance"),
        ("walk like a chicken", "walk + chicken"),
        ("walk without waving", "walk"),
        ("don't jump, just wave", "wave"),
        ("walk, then stop walking", "walk; stand"),
        ("kick right away with the left", "kick left"),
        ("punch three times", "punch x3"),
        ("do 5 squats", "squats x5"),
        ("turn left forty-five degrees", "turn left 45°"),
        ("turn a hundred and eighty degrees to the left", "turn around left 180°"),
        ("walk two and a half metres slowly", "walk slowly 2.5 m"),
        ("walk 150 cm", "walk 1.5 m"),
        ("take three steps back", "walk backward x3"),
        ("walk anti-clockwise in a circle", "walk left 360°"),
        ("run in a circle", "run right 360°"),
        ("punch left, punch right, punch, punch", "punch left; punch right; punch; punch"),
        ("run for 1.5s and jump", "run; jump"),
        ("take 2 steps to the left", "sidestep left x2"),
        ("look left and right", "look around"),
        ("  WAVE\twith the LEFT hand ", "wave left"),
        ("crouhc", "crouch"),
    ],
)
def test_a_prompt_is_understood_with_no_note(prompt, meaning):
    assert understood(prompt) == (meaning, "")


@pytest.mark.parametrize(
    ("prompt", "meaning", "note"),
    [
        ("do a backflip", "Not known: do a backflip", "so it leaves it out. The nearest that it knows: '"),
        ("quarterly tax return, then wave", "Not known: quarterly tax return; wave", "does not know"),
        ("wave at the giraffe", "wave", "Not followed: giraffe."),
        ("nod 3 metres", "nod", "Not followed: the distance."),
        ("don't run", "", "asks for no action"),
        ("walk, then at frame 999 jump", "walk; jump", "cannot begin at frame 999"),
        ("walk, then at frame 395 jump", "walk; jump", "and has 5. Give it more frames."),
    ],
)
def test_what_is_not_followed_is_named(prompt, meaning, note):
    found, notes = understood(prompt)
    assert found == meaning and note in notes


@pytest.mark.parametrize(
    "duration", ["1.5 seconds", "1,5 s", "one and a half seconds", "36 frames", "thirty-six frames"]
)
def test_a_duration_is_read_however_it_is_written(duration):
    assert frames(f"walk for {duration}, then run") == [(10, 46), (46, 250)]


def test_any_part_can_be_timed():
    assert frames("at frame 100 wave") == frames("At frame 100, wave") == [(100, 250)]
    assert frames("walk for a second") == frames("walk until frame 34") == [(10, 34)]
    assert frames("walk, then wave for 2 seconds") == [(10, 202), (202, 250)]
    assert frames("wave from frame 20 to 60") == [(20, 60)]


def test_an_action_that_happens_once_gets_the_time_that_it_needs():
    _, (start, end), _ = frames("walk, jump, walk")
    assert end - start == pytest.approx(24 * shipped()["jump"].primitives[0].seconds, abs=1)


def test_a_part_can_be_moved():
    moved = with_start(read("run for 1 s, jump and wave, at frame 200 stop", 10, 250, 24).parts, 1, 90)
    assert [start for start, _ in frames(moved)][:2] == [10, 90] and frames(moved)[-1] == (200, 250)


_WORDS = [
    "walk",
    "then",
    "and",
    "not",
    "at frame 7",
    "for 3 s",
    "for 0 frames",
    ",",
    ".",
    "é",
    "9",
    "twice",
    "left",
    "sad",
]


@given(
    st.lists(
        st.sampled_from([*_WORDS, "wave", "while", "0 m", "until frame 5", "1e9 degrees", "sit", "the"]), max_size=12
    )
)
def test_parts_are_in_order_inside_the_range(words):
    try:
        parts = read(" ".join(words), 0, 20, 2).parts
    except FollowthroughError as error:
        assert "English" in str(error)
    else:
        edges = [frame for part in parts for frame in (part.start, part.end)]
        assert edges == sorted(edges) and set(edges) <= set(range(21)) and all(part.start < part.end for part in parts)
        assert all(math.isfinite(part.action.angle or 0) for part in parts if part.action)


@pytest.mark.parametrize(
    ("prompt", "message"),
    [
        ("walk " * 500, "2500 characters"),
        ("前に歩く", "English"),
        ("?!", "English"),
        ("hop then " * (MAX_PARTS + 1), "33 parts"),
    ],
)
def test_a_prompt_that_cannot_be_used_is_refused(prompt, message):
    with pytest.raises(FollowthroughError, match=message):
        read(prompt, 0, 48, 24)


def test_every_entry_is_understood_by_its_name():
    entries = shipped().entries.values()
    manners = [entry.name for entry in entries if entry.kind == Kind.MANNER]
    assert len(manners) >= 25 and len(entries) - len(manners) >= 150
    for entry in entries:
        (part,) = read(f"walk, {entry.name}" if entry.name in manners else entry.name, 0, 200, 24).parts
        assert [act.name for act in (part.action, part.gesture, part.manner) if act][-1] == entry.name


def test_the_shipped_files_follow_the_tables_and_stay_small():
    def column(path, name):
        return [row[name] for row in csv.DictReader(path.read_text(encoding="utf-8").splitlines())]

    assert (
        set(shipped().entries)
        == set(column(TABLES / "phrasings.csv", "name"))
        == set(column(TABLES / "stretches.csv", "action"))
    )
    learnt, tested = (
        {way for entry in shipped().entries.values() for way in entry.phrasings},
        column(PHRASINGS, "prompt"),
    )
    assert sum(prompt.lower().strip(".") in learnt for prompt in tested) < 0.1 * len(tested)
    assert sum(path.stat().st_size for path in weights_folder().rglob("*.*")) < 60e6


def test_damaged_actions_are_named():
    with pytest.raises(FollowthroughError, match="damaged"):
        Catalogue.from_bytes(Catalogue.of([shipped()["wave"]]).to_bytes()[:-40])
