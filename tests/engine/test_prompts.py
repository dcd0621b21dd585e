"""Prompts and reference actions, from the words to the motion."""

from dataclasses import replace

import numpy as np
import pytest

from clips import at, in_place, pace, write_walk
from followthrough import Motion, pipeline, sample
from followthrough.acting.catalogue import shipped
from followthrough.acting.reading import read
from followthrough.cli import main
from followthrough.core.body_map import LEGS
from followthrough.core.geometry import about_axis, length
from followthrough.core.timing import runs
from followthrough.evaluation.clips.variety import NewFutures, UpperBodies
from followthrough.evaluation.directed.acting import performs
from followthrough.evaluation.directed.checks import CHECKS
from followthrough.evaluation.directed.like import Like
from followthrough.evaluation.directed.obedience import from_the_start, standing
from followthrough.models.inputs import text
from followthrough.request import Controls, Request
from followthrough.tasks import InBetween, Predict, Vary
from followthrough.training.text.encoder import hub_encoder

STAND, WALK = standing(), sample.walk(120)


def prompted(model, prompt, frames=96, clip=STAND, variants=1, **controls):
    start = len(clip) - 1
    parts = read(prompt, start, start + frames, clip.fps).parts
    return pipeline.run(
        model, Request(Predict(start, start + frames), clip, Controls(variants, prompt=parts, **controls))
    )


def obeys(check, variant, start=48):
    return CHECKS[check](from_the_start(variant.take(slice(start, None))))


def test_the_shipped_encoder_is_the_one_that_training_loads():
    sentences = ["Sit down, café-goer!", "don't cartwheel_2x ☃", "antidisestablishmentarianism"]
    assert np.allclose(text.shipped_encoder()(sentences), hub_encoder()(sentences), atol=1e-6)
    assert sum(path.stat().st_size for path in text.FOLDER.iterdir()) < 25e6


@pytest.mark.parametrize(
    "check",
    ["walk backward", "run forward", "turn left", "crouch", "raise left", "raise right", "punch left", "lie down"],
)
def test_a_stand_obeys(model, check):
    prompt = check + " hand" * check.startswith("raise")
    result = prompted(model, prompt)
    assert obeys(check, result.variants[0]) and not result.notes


def test_parts_follow_each_other_from_a_walk(model):
    (made,) = prompted(model, "run for 60 frames, stop for 60 frames, sit down", 180, WALK).variants
    assert pace(made, slice(140, 166)) > 2 and pace(made, slice(225, 240)) < 0.4
    assert at(made, "Hips")[-1, 0, 1] < 0.7 < at(made, "Hips")[235, 0, 1]


def test_the_first_variant_does_not_depend_on_the_seed(model):
    first, second = (prompted(model, "throw a ball", 48, variants=2, seed=seed).variants for seed in (1, 2))
    assert np.allclose(first[0].positions, second[0].positions, atol=1e-4)
    assert length(first[1].positions - second[1].positions).max() > 0.05


@pytest.mark.parametrize("prompt", ["kneel", "sweep", "salsa", "drink", "fall backward", "sit cross-legged", "hook"])
def test_an_entry_is_performed_and_no_other(model, prompt):
    joints = from_the_start(prompted(model, prompt, 144).variants[0].take(slice(48, None)))
    assert performs(joints, shipped()[prompt]) and not performs(joints, shipped()["jumping jacks"])


@pytest.mark.parametrize(
    ("prompt", "metres", "degrees"),
    [("walk 3 metres", 3, 0), ("turn left 45 degrees", 0, 45), ("turn right 270 degrees", 0, -270)],
)
def test_distances_and_angles_are_obeyed(model, prompt, metres, degrees):
    (made,) = prompted(model, prompt, 120).variants
    left = np.diff(at(made, "RightUpperLeg", "LeftUpperLeg")[48:], axis=1)[:, 0]
    turns = np.degrees(np.unwrap(np.arctan2(-left[:, 2], left[:, 0])))
    assert length(np.diff(at(made, "Hips")[[48, -1], 0, ::2], axis=0))[0] == pytest.approx(metres, abs=0.25)
    assert turns[-1] - turns[0] == pytest.approx(degrees, abs=8)


@pytest.mark.parametrize(
    ("prompt", "bone", "height", "count"),
    [("jump three times", "LeftFoot", 0.25, 3), ("kick twice", "RightFoot", 0.55, 2)],
)
def test_a_count_is_obeyed(model, prompt, bone, height, count):
    assert len(runs(at(prompted(model, prompt, 200).variants[0], bone)[:, 0, 1] > height)) == count


def test_a_gesture_moves_what_it_needs_and_no_more(model):
    for made in prompted(model, "wave", 72, variants=3).variants:
        moved = np.ptp(at(made, "LeftHand", "Hips", "LeftFoot", "RightHand")[48:], axis=0).max(1)
        assert moved[:3].max() < 0.08 and moved[3] > 0.5


def test_a_seated_body_stays_seated_for_a_gesture_and_gets_up_to_walk(model):
    (seated,) = prompted(model, "sit down", 72).variants
    waving, walking = (prompted(model, prompt, 120, seated).variants[0] for prompt in ("wave", "walk"))
    assert np.ptp(at(waving, "Hips")[120:], axis=0).max() < 0.04 and at(waving, "RightHand")[:, 0, 1].max() > 1.05
    assert at(walking, "Hips")[-1, 0, 1] > 0.85 and pace(walking, slice(-24, None)) > 0.8


def test_a_part_that_is_not_understood_is_not_acted_out(model):
    (made,) = prompted(model, "do a backflip").variants
    assert length(made.positions[48:] - made.positions[48]).max() < 0.08


def test_a_manner_carries_over_to_another_gait_and_under_a_gesture(model):
    plain, sad = (prompted(model, f"jog {manner} while waving").variants[0] for manner in ("", "sadly"))
    ahead = [np.diff(at(one, "Hips", "Head")[100:, :, 2]).mean() for one in (plain, sad)]
    assert (
        ahead[1] > ahead[0] + 0.05
        and pace(sad, slice(110, None)) > 1.5
        and at(sad, "RightHand")[100:, 0, 1].min() > 1.1
    )


def test_a_prompt_keeps_keys_and_locks(model):
    still, raised = STAND.held(40), Controls(1, prompt=read("raise both hands", 10, 70, 24).parts)
    (between,) = pipeline.run(model, Request(InBetween(10, 70), still, raised)).variants
    assert np.allclose(between.positions[70:], still.positions[70:]) and at(between, "LeftHand")[:, 0, 1].max() > 1.5
    (locked,) = pipeline.run(model, Request(Vary(10, 70), WALK, replace(raised, locks=LEGS))).variants
    assert np.allclose(at(locked, "LeftFoot"), at(WALK, "LeftFoot")) and at(locked, "RightHand")[:, 0, 1].max() > 1.5


def test_a_gait_that_the_keys_leave_no_room_for_is_named(model):
    controls = Controls(1, prompt=read("run", 10, 70, 24).parts)
    assert "'run' is not met" in pipeline.run(model, Request(InBetween(10, 70), STAND.held(40), controls)).notes[0]


def test_locked_legs_get_named_upper_bodies_that_differ(model):
    row = UpperBodies("").score(lambda request: pipeline.run(model, request), Controls())
    assert row["mean"] > 0.15 and row["likest two"] > 0.06 and not row["doubled over"]
    first, more = (
        pipeline.run(model, Request(Vary(10, 70), WALK, Controls(3, first_variant=at, locks=LEGS))).names
        for at in (0, 3)
    )
    assert first[0] == "" and len({*first, *more}) == 6


def test_a_distinct_action_stays_that_action_over_locked_legs(model):
    (punch,) = prompted(model, "punch", 60).variants
    result = pipeline.run(model, Request(Vary(48, 100), punch, Controls(4, locks=LEGS)))
    hands = np.array([at(one, "RightHand")[:, 0] for one in result.variants])
    assert not any(result.names) and np.ptp(hands[:, :, 2], axis=1).min() > 0.85 * np.ptp(
        at(punch, "RightHand")[:, 0, 2]
    )
    assert length(hands[1:] - hands[0]).max(1).min() > 0.08


def test_another_seed_brings_new_futures(model):
    row = NewFutures("walk", WALK, 47).score(lambda request: pipeline.run(model, request), Controls())
    assert row["other"] > 0.75 * row["own"]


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


def test_a_cycle_in_place_stands_after_an_action(model):
    (made,) = prompted(model, "jump", 120, in_place(WALK)).variants
    assert np.ptp(at(made, "LeftFoot", "Hips")[-24:], axis=0).max() < 0.05
    assert length(np.diff(at(made, "Hips")[[119, -1], 0, ::2], axis=0))[0] < 0.4


def test_a_body_that_lies_down_between_two_stands_gets_up_in_time(model):
    controls = Controls(1, prompt=read("lie down", 10, 130, 24).parts)
    (made,) = pipeline.run(model, Request(InBetween(10, 130), STAND.held(100), controls)).variants
    heights = at(made, "Head")[:, 0, 1]
    assert heights.min() < 0.35 and np.abs(np.diff(heights)).max() * 24 < 3
