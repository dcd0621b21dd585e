"""Prompts and reference actions, from the words to the motion."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from clips import at, pace, write_walk
from followthrough import FollowthroughError, Motion, pipeline, sample
from followthrough.cli import main
from followthrough.controls.prompt import MAX_PARTS, PromptPart, split, with_start
from followthrough.core.body_map import LEGS
from followthrough.core.geometry import about_axis, length
from followthrough.evaluation.directed.checks import CHECKS
from followthrough.evaluation.directed.like import Like
from followthrough.evaluation.directed.obedience import from_the_start, standing
from followthrough.evaluation.directed.prompts import PROMPTS
from followthrough.models.inputs import text
from followthrough.planning.prompt.meaning import classifier, meaning_of
from followthrough.planning.prompt.vocabulary import ACTIONS
from followthrough.request import Controls, Request
from followthrough.tasks import InBetween, Predict, Vary
from followthrough.training.text import classifier as fitting
from followthrough.training.text.encoder import hub_encoder

STAND, WALK = standing(), sample.walk(120)


def prompted(model, prompt, frames=96, clip=STAND, variants=1, **controls):
    start = len(clip) - 1
    parts, _ = split(prompt, start, start + frames, clip.fps)
    return pipeline.run(
        model, Request(Predict(start, start + frames), clip, Controls(variants, prompt=parts, **controls))
    )


def obeys(check, variant, start=48):
    return CHECKS[check](from_the_start(variant.take(slice(start, None))))


@pytest.mark.parametrize(
    ("prompt", "parts"),
    [
        ("", []),
        ("walk forward, then sit down", [("walk forward", 10), ("sit down", 70)]),
        ("Run. THEN jump and then stop;", [("Run", 10), ("jump", 50), ("stop", 90)]),
        ("run, then at frame 30 jump, then stop", [("run", 10), ("jump", 30), ("stop", 80)]),
        ("run for 2 seconds then jump for 12 frames then stop", [("run", 10), ("jump", 58), ("stop", 70)]),
        ("then strengthen the stance then", [("strengthen the stance", 10)]),
    ],
)
def test_then_starts_the_next_part(prompt, parts):
    assert split(prompt, 10, 130, 24) == (tuple(PromptPart(*part) for part in parts), [])


def test_a_part_can_be_moved_and_says_when_it_falls_outside():
    moved = with_start("run for 1 s, then jump, then at frame 100 stop", 1, 90)
    assert [part.start for part in split(moved, 10, 130, 24)[0]] == [10, 90, 100]
    parts, notes = split(moved, 200, 260, 24)
    assert [part.start for part in parts] == [200, 220, 240] and "'jump' cannot begin at frame 90" in notes[0]


@given(st.lists(st.sampled_from(["walk", "then", "at frame 7", "for 3 s", "for 0 frames", ",", "é", "9"]), max_size=14))
def test_parts_are_in_order_inside_the_range(words):
    try:
        starts = [part.start for part in split(" ".join(words), 0, 20, 2)[0]]
    except FollowthroughError as error:
        assert "English" in str(error)
    else:
        assert starts == sorted(set(starts)) and set(starts) <= set(range(20)) and starts[:1] in ([], [0])


@pytest.mark.parametrize(
    ("prompt", "message"),
    [
        ("walk " * 100, "500 characters"),
        ("前に歩く", "English"),
        ("?!", "English"),
        ("hop then " * (MAX_PARTS + 1), "9 parts"),
    ],
)
def test_a_prompt_that_cannot_be_used_is_refused(prompt, message):
    with pytest.raises(FollowthroughError, match=message):
        split(prompt, 0, 48, 24)


@pytest.mark.parametrize(
    ("sentence", "action", "side"),
    [
        ("He waves at the person on his right with his left hand", "wave", "left"),
        ("kick right away with the left", "kick", "left"),
        ("give the door a good kick", "kick", "right"),
        ("walk anti-clockwise in a circle", "walk turning", "left"),
        ("she sidesteps rightwards", "walk sideways", "right"),
    ],
)
def test_a_sentence_names_its_action_and_side(sentence, action, side):
    meaning = meaning_of(sentence)
    assert (meaning.actions[0], meaning.side, meaning.is_known) == (action, side, True)


def test_the_shipped_encoder_is_the_one_that_training_loads():
    sentences = ["Sit down, café-goer!", "don't cartwheel_2x ☃", "antidisestablishmentarianism"]
    assert np.allclose(text.shipped_encoder()(sentences), hub_encoder()(sentences), atol=1e-6)
    assert sum(path.stat().st_size for path in text.FOLDER.iterdir()) < 25e6


def test_the_classifier_knows_the_vocabulary_and_none_of_the_measures_prompts():
    known, learnt = classifier(), fitting.sentences()
    assert known.actions.tolist() == list(learnt) and set(learnt) - set(ACTIONS) == {"other"} and len(learnt) > 30
    labels = {name + side for name, one in ACTIONS.items() for side in ([" left", " right"] if one.has_side else [""])}
    assert labels <= set(known.labels.tolist())
    assert not {prompt.lower().strip(".") for prompt in PROMPTS} & {way for ways in learnt.values() for way in ways}


@pytest.mark.parametrize(
    "check",
    ["walk backward", "run forward", "turn left", "crouch", "raise left", "raise right", "punch left", "lie down"],
)
def test_a_stand_obeys(model, check):
    prompt = check + " hand" * check.startswith("raise")
    result = prompted(model, prompt)
    assert obeys(check, result.variants[0]) and not result.notes


def test_parts_follow_each_other_from_a_walk(model):
    (made,) = prompted(model, "run, then stop, then sit down", 180, WALK).variants
    assert pace(made, slice(150, 178)) > 2 and pace(made, slice(225, 240)) < 0.4
    assert at(made, "Hips")[-1, 0, 1] < 0.7 < at(made, "Hips")[235, 0, 1]


def test_the_first_variant_does_not_depend_on_the_seed(model):
    first, second = (prompted(model, "throw a ball", 48, variants=2, seed=seed).variants for seed in (1, 2))
    assert np.allclose(first[0].positions, second[0].positions, atol=1e-4)
    assert length(first[1].positions - second[1].positions).max() > 0.05


@pytest.mark.parametrize(
    ("prompt", "note"),
    [
        ("do a backflip", "does not know 'do a backflip', so it guesses. The nearest that it knows: '"),
        ("quarterly tax return", "does not know"),
        ("sit down and wave hello", "Put 'then' between two actions"),
        ("walk, then at frame 70 jump", "'jump' has only 2 frames"),
    ],
)
def test_a_wish_that_is_not_met_gets_a_note(model, prompt, note):
    assert note in " ".join(prompted(model, prompt, 24).notes)


def test_a_prompt_keeps_keys_and_locks(model):
    still, raised = STAND.held(40), Controls(1, prompt=(PromptPart("raise both hands", 10),))
    (between,) = pipeline.run(model, Request(InBetween(10, 70), still, raised)).variants
    assert np.allclose(between.positions[70:], still.positions[70:]) and at(between, "LeftHand")[:, 0, 1].max() > 1.5
    locked = Controls(1, locks=LEGS, prompt=raised.prompt)
    result = pipeline.run(model, Request(Vary(10, 70), WALK, locked))
    assert np.allclose(at(result.variants[0], "LeftFoot"), at(WALK, "LeftFoot")) and "locked" in result.notes[0]
    assert at(result.variants[0], "RightHand")[:, 0, 1].max() > 1.3


def test_a_stand_takes_the_manner_of_a_reference_also_on_a_path(model):
    spine = WALK.skeleton.bones.index("Spine")
    stooped = WALK.posed({spine: about_axis(0, np.array(0.9)) @ WALK.rotations[:, spine]})
    row = Like("stooped", stooped).score(lambda request: pipeline.run(model, request), Controls())
    assert row["free with"] < 0.5 * row["free without"] and row["path with"] < 0.7 * row["path without"]


def test_the_command_line_and_motion_take_a_prompt_and_a_reference(tmp_path, capsys):
    walk, out = write_walk(tmp_path / "walk.bvh"), tmp_path / "out.bvh"
    assert (
        main(["predict", str(walk), "-o", str(out), "--prompt", "walk, then at frame 60 crouch", "--length", "60"]) == 0
    )
    heights = Motion.read(out).positions[:, 0, 1]
    assert heights[-1] < 0.8 * heights[58]
    (like,) = Motion.read(walk).predict(like=Motion.read(out), length=8)
    assert len(like) == 56
    assert main(["predict", "absent.bvh", "-o", str(out), "--prompt", "идти"]) == 1
    assert "English" in capsys.readouterr().err
