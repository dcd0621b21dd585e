"""Each check of the Obedience measure passes a made-up motion of its kind, and no other."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from followthrough import sample
from followthrough.core.geometry import X, Y, Z, about_axis
from followthrough.evaluation.directed import obedience
from followthrough.evaluation.directed.obedience import Obedience, from_the_start
from followthrough.evaluation.directed.prompts import PROMPTS
from followthrough.request import Controls, Result

FRAMES = np.arange(97)
STAND = obedience.standing().cut_or_held(len(FRAMES))


def keyed(*values, at=(0, 24)):
    return np.interp(FRAMES, at, (0, *values))


def turned(clip=STAND, **turns):
    """Turn bones about world axes, each given as (axis, angles)."""
    for name, (axis, angles) in turns.items():
        bone = clip.skeleton.bones.index(name)
        clip = clip.posed({bone: about_axis(axis, angles) @ clip.rotations[:, bone]})
    return clip


def moved(clip, *ways):
    return clip.shifted(0, sum(amounts[:, None] * direction for direction, amounts in ways))


def walk(pace):
    return replace(sample.walk(len(FRAMES), 24 * 1.111 / pace), fps=24)


def side_steps(sign):
    spread = 0.3 * np.sin(FRAMES / 6) ** 2
    return moved(turned(LeftUpperLeg=(2, spread), RightUpperLeg=(2, -spread)), (sign * X, FRAMES / 50))


def corner(sign):
    clip = walk(1.1)
    headings = about_axis(1, keyed(sign * 1.5, at=(10, 50)))
    way = np.cumsum(headings[..., 2] * 1.1 / 24, 0)
    return moved(clip, (-Z, clip.positions[:, 0, 2])).posed({0: headings @ clip.rotations[:, 0]}).shifted(0, way)


def legs_bent(hip, knee, down, back):
    turns = {
        side + bone: (0, keyed(angle))
        for side in ("Left", "Right")
        for bone, angle in (("UpperLeg", -hip), ("LowerLeg", knee))
    }
    return moved(turned(**turns), (-Y, keyed(down)), (-Z, keyed(back)))


def wave(side, sign):
    swing = keyed(1) * (1.8 + 0.4 * np.sin(FRAMES / 2))
    return turned(**{side + "UpperArm": (2, sign * keyed(1.0)), side + "LowerArm": (2, sign * swing)})


HOP, THERE_AND_BACK = keyed(0.3, 0, at=(20, 26, 32)), keyed(1, 0, at=(20, 26, 40))
STOOP = keyed(1, 0, at=(0, 40, 80))
# Each motion, and a word from each prompt that it obeys.
MOTIONS = {
    "stand": (STAND, "stay statue"),
    "glide": (moved(STAND, (Z, FRAMES / 24)), ""),
    "stroll": (walk(0.7), "sets over_to_the amble"),
    "brisk walk": (walk(1.5), "sets over_to_the briskly"),
    "run": (walk(2.7), "jog bus"),
    "sprint": (walk(4), "bus sprint"),
    "sneak": (turned(walk(1), Spine=(0, keyed(0.9))), "sets over_to_the creep"),
    "backwards": (walk(1).take(FRAMES[::-1]), "back_away retreats"),
    "step left": (side_steps(1), "shuffle"),
    "step right": (side_steps(-1), "edges"),
    "turn left": (turned(Hips=(1, keyed(1.5))), "whoever"),
    "turn right": (turned(Hips=(1, keyed(-1.5))), "quarter"),
    "turn round": (turned(Hips=(1, keyed(3.2))), "other_way"),
    "corner left": (corner(1), "whoever corner"),
    "corner right": (corner(-1), "quarter path"),
    "jump": (moved(STAND, (Y, HOP)), "spring joy"),
    "leap": (moved(STAND, (Y, HOP), (Z, keyed(1, at=(20, 32)))), "puddle"),
    "float": (moved(STAND, (Y, keyed(0.5))), ""),
    "crouch": (legs_bent(1.2, 2.0, 0.4, 0.08), "crouch squat"),
    "sit": (legs_bent(1.5, 1.5, 0.39, 0.42), "seat sits"),
    "bow": (turned(Spine=(0, keyed(1.2))), "bow"),
    "pick up": (turned(Spine=(0, 2.1 * STOOP), RightUpperArm=(0, -2.1 * STOOP)), "bow coin box_from"),
    "left hand up": (turned(LeftUpperArm=(2, keyed(2.8))), "question"),
    "right hand up": (turned(RightUpperArm=(2, keyed(-2.8))), "high_over"),
    "hands up": (turned(LeftUpperArm=(2, keyed(2.8)), RightUpperArm=(2, keyed(-2.8))), "surrender"),
    "wave left": (wave("Left", 1), "goodbye"),
    "wave right": (wave("Right", -1), "greets"),
    "kick left": (turned(LeftUpperLeg=(0, -1.4 * THERE_AND_BACK)), "lash"),
    "kick right": (turned(RightUpperLeg=(0, -1.4 * THERE_AND_BACK)), "door_in_with"),
    "punch": (
        turned(RightUpperArm=(0, -1.5 * THERE_AND_BACK), RightLowerArm=(0, keyed(-2, 0, at=(0, 20, 26)))),
        "punch jabs",
    ),
    "throw": (turned(RightUpperArm=(0, keyed(2.5, 5.5, at=(0, 40, 46)))), "hurl overarm high_over"),
}


def prompts_with(words):
    return {prompt for word in words.split() for prompt in PROMPTS if word.replace("_", " ") in prompt}


@pytest.mark.parametrize("name", MOTIONS)
def test_a_motion_obeys_its_own_prompts_only(name):
    clip, words = MOTIONS[name]
    joints = from_the_start(clip.moved(about_axis(1, np.array(2.0)), np.array([3, 1, -2])))
    assert {prompt for prompt, check in PROMPTS.items() if check(joints)} == prompts_with(words)


def test_every_prompt_has_a_motion_that_obeys_it():
    assert len(PROMPTS) == 40
    assert prompts_with(" ".join(words for _, words in MOTIONS.values())) == set(PROMPTS)


def test_the_shares_count_first_variants_and_all_variants():
    def run(request):
        assert request.controls.directions.text.shape == (384,)
        futures = (MOTIONS[name][0].take(slice(1, None)) for name in ("stand", "stand", "stand", "jump"))
        return Result(tuple(request.clip.then(future) for future in futures), None, None)

    cases = [Obedience(prompt, np.zeros(384), obedience.standing()) for prompt in prompts_with("statue joy")]
    summary = Obedience.summary([(case.name, case.score(run, Controls())) for case in cases])
    assert list(summary.figures.values()) == [0.5, 0.5]
    assert summary.notes[0].splitlines()[1:] == ["    0.250  she jumps for joy on the spot (the first variant fails)"]


def test_a_model_without_text_says_so():
    model = SimpleNamespace(settings=SimpleNamespace(spec=SimpleNamespace(inputs=("noise", "mask"))))
    assert obedience.obstacle(model) == "the model takes no text"
