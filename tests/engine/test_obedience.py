"""Each check of the Obedience measure passes a made-up motion of its kind, and no other."""

from dataclasses import replace

import numpy as np
import pytest

from followthrough import sample
from followthrough.core.geometry import X, Y, Z, about_axis
from followthrough.evaluation.directed import obedience
from followthrough.evaluation.directed.checks import CHECKS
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


def corner(sign, pace=1.1):
    clip = walk(pace)
    headings = about_axis(1, keyed(sign * 1.5, at=(10, 50)))
    way = np.cumsum(headings[..., 2] * pace / 24, 0)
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


def clap():
    clip = turned(LeftLowerArm=(0, keyed(-1.4)), RightLowerArm=(0, keyed(-1.4)))
    inwards = keyed(1) * (0.5 + 0.4 * np.sin(FRAMES / 2))
    return turned(clip, LeftLowerArm=(1, -inwards), RightLowerArm=(1, inwards))


def high_knees():
    left, right = (np.maximum(sign * np.sin(FRAMES / 3), 0) for sign in (1, -1))
    return turned(
        LeftUpperLeg=(0, -left), LeftLowerLeg=(0, 1.7 * left), RightUpperLeg=(0, -right), RightLowerLeg=(0, 1.7 * right)
    )


def crawl():
    clip = turned(Hips=(0, keyed(1.5)), LeftUpperArm=(0, keyed(-1.5)), RightUpperArm=(0, keyed(-1.5)))
    return moved(clip, (-Y, keyed(0.4)), (Z, FRAMES / 60))


HOP, THERE_AND_BACK = keyed(0.3, 0, at=(20, 26, 32)), keyed(1, 0, at=(20, 26, 40))
STOOP = keyed(1, 0, at=(0, 40, 80))
# Each motion, and the checks that it passes.
MOTIONS = {
    "stand": (STAND, "stand"),
    "glide": (moved(STAND, (Z, FRAMES / 24)), ""),
    "stroll": (walk(0.7), "walk forward; walk slowly"),
    "brisk walk": (walk(1.5), "walk forward; walk quickly"),
    "run": (walk(2.7), "jog; run forward"),
    "sprint": (walk(4), "run forward; sprint"),
    "sneak": (turned(walk(1), Spine=(0, keyed(0.9))), "walk forward; crouch walk"),
    "backwards": (walk(1).take(FRAMES[::-1]), "walk backward"),
    "step left": (side_steps(1), "walk sideways left"),
    "step right": (side_steps(-1), "walk sideways right"),
    "turn left": (turned(Hips=(1, keyed(1.5))), "turn left"),
    "turn right": (turned(Hips=(1, keyed(-1.5))), "turn right"),
    "turn round": (turned(Hips=(1, keyed(3.2))), "turn around"),
    "corner left": (corner(1), "turn left; walk turning left"),
    "corner right": (corner(-1), "turn right; walk turning right"),
    "jump": (moved(STAND, (Y, HOP)), "jump"),
    "leap": (moved(STAND, (Y, HOP), (Z, keyed(1, at=(20, 32)))), "jump forward"),
    "float": (moved(STAND, (Y, keyed(0.5))), ""),
    "crouch": (legs_bent(1.2, 2.0, 0.4, 0.08), "crouch"),
    "sit": (legs_bent(1.5, 1.5, 0.39, 0.42), "sit down"),
    "bow": (turned(Spine=(0, keyed(1.2))), "bow"),
    "pick up": (turned(Spine=(0, 2.1 * STOOP), RightUpperArm=(0, -2.1 * STOOP)), "bow; pick up"),
    "left hand up": (turned(LeftUpperArm=(2, keyed(2.8))), "raise left"),
    "right hand up": (turned(RightUpperArm=(2, keyed(-2.8))), "raise right"),
    "hands up": (turned(LeftUpperArm=(2, keyed(2.8)), RightUpperArm=(2, keyed(-2.8))), "raise both"),
    "wave left": (wave("Left", 1), "wave left"),
    "wave right": (wave("Right", -1), "wave right"),
    "kick left": (turned(LeftUpperLeg=(0, -1.4 * THERE_AND_BACK)), "kick left"),
    "kick right": (turned(RightUpperLeg=(0, -1.4 * THERE_AND_BACK)), "kick right"),
    "punch": (
        turned(RightUpperArm=(0, -1.5 * THERE_AND_BACK), RightLowerArm=(0, keyed(-2, 0, at=(0, 20, 26)))),
        "punch; punch right",
    ),
    "throw": (turned(RightUpperArm=(0, keyed(2.5, 5.5, at=(0, 40, 46)))), "throw; throw right; raise right"),
    "left punch": (
        turned(LeftUpperArm=(0, -1.5 * THERE_AND_BACK), LeftLowerArm=(0, keyed(-2, 0, at=(0, 20, 26)))),
        "punch; punch left",
    ),
    "left throw": (turned(LeftUpperArm=(0, keyed(2.5, 5.5, at=(0, 40, 46)))), "throw; throw left; raise left"),
    "reach left": (turned(LeftUpperArm=(0, keyed(-1.3))), "reach left"),
    "reach right": (turned(RightUpperArm=(0, keyed(-1.3))), "reach right"),
    "spread": (turned(LeftUpperArm=(2, keyed(1.3)), RightUpperArm=(2, keyed(-1.3))), "spread arms"),
    "clap": (clap(), "clap"),
    "spin": (turned(Hips=(1, keyed(6.3))), "spin"),
    "high knees": (high_knees(), "run in place"),
    "running left": (corner(1, 2.7), "turn left; walk turning left; run turning left"),
    "running right": (corner(-1, 2.7), "turn right; walk turning right; run turning right"),
    "lie": (moved(turned(Hips=(0, keyed(-1.57))), (-Y, keyed(0.85))), "lie down"),
    "crawl": (crawl(), "crawl"),
    "sit and rise": (moved(STAND, (-Y, keyed(0.4, 0, at=(0, 30, 60))), (-Z, keyed(0.9, at=(0, 9)))), "stand up"),
}


@pytest.mark.parametrize("name", MOTIONS)
def test_a_motion_passes_its_own_checks_only(name):
    clip, own = MOTIONS[name]
    joints = from_the_start(clip.moved(about_axis(1, np.array(2.0)), np.array([3, 1, -2])))
    # Whatever ends at rest has stopped, which counts only after a walk.
    passed = {check for check, passes in CHECKS.items() if passes(joints)} - {"stop"}
    assert passed == set(filter(None, own.split("; ")))


def test_a_walk_stops_only_if_it_ends_at_rest():
    assert [CHECKS["stop"](from_the_start(walk(1).take(np.minimum(FRAMES, last)))) for last in (40, 96)] == [
        True,
        False,
    ]


def test_every_prompt_has_a_motion_that_obeys_it():
    assert len(PROMPTS) >= 60
    assert set(PROMPTS.values()) <= {"stop", *"; ".join(own for _, own in MOTIONS.values()).split("; ")}


def test_the_shares_count_first_variants_and_all_variants():
    def run(request):
        futures = (MOTIONS[name][0].take(slice(1, None)) for name in ("stand", "stand", "stand", "jump"))
        return Result(tuple(request.clip.then(future) for future in futures), None, None)

    cases = [Obedience(prompt, check, obedience.standing()) for prompt, check in (("wait", "stand"), ("hop", "jump"))]
    summary = Obedience.summary([(case.name, case.score(run, Controls())) for case in cases])
    assert list(summary.figures.values()) == pytest.approx([0.5, 0.5, 0, 0])
    assert summary.notes[0].splitlines()[1:] == ["    0.250  hop (the first variant fails)"]
