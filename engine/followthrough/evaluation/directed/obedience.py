"""Obedience: whether a standing character does what a prompt says. `docs/measures.md` defines it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ... import sample
from ...acting.reading import read
from ...analysis.floor import lowest_point
from ...core import Floats
from ...core.clip import Clip
from ...core.geometry import Y, about_axis
from ...humanoid.finding.skeleton import humanoid
from ...humanoid.retarget.to_body import calibrate, read_joints
from ...humanoid.root_space import RootSpace
from ...request import Controls, Request
from ...tasks import Predict
from ..clips.measures import CAPTURED_SLIDE, VARIANTS, Row, Runner, Scores, Summary, average, foot_slide
from .checks import CHECKS, FPS
from .prompts import PROMPTS

_STANDING_SECONDS, _SECONDS = 2, 4


@dataclass(frozen=True)
class Obedience:
    name: str
    """The prompt."""
    check: str
    past: Clip

    @classmethod
    def cases(cls) -> Iterator["Obedience"]:
        stand, walk = standing(), humanoid(sample.walk(_STANDING_SECONDS * FPS))
        return (cls(prompt, check, walk if check == "stop" else stand) for prompt, check in PROMPTS.items())

    def score(self, run: Runner, controls: Controls) -> Row:
        frame = len(self.past) - 1
        start = frame + 3 * FPS * (self.check == "stand up")
        task = Predict(frame, start + _SECONDS * FPS)
        parts = (
            read("sit down" * (start > frame), frame, start, FPS).parts + read(self.name, start, task.end, FPS).parts
        )
        variants = run(Request(task, self.past, replace(controls, variants=VARIANTS, prompt=parts))).variants
        obeys = [CHECKS[self.check](from_the_start(variant.take(slice(frame, None)))) for variant in variants]
        slide = np.mean([foot_slide(variant, frame) for variant in variants]) / calibrate(self.past).scale
        row = {"first": float(obeys[0]), "all": float(np.mean(obeys)), "slide": float(slide)}
        # In a run both feet are often in the air, which the measure counts as sliding.
        return row if self.check.startswith(("run", "jog", "sprint")) else row | {"slide without runs": float(slide)}

    @staticmethod
    def summary(scores: Scores) -> Summary:
        means = average([row for _, row in scores])
        failed = [
            f"{row['all']:9.3f}  {prompt}{'' if row['first'] else ' (the first variant fails)'}"
            for prompt, row in sorted(scores, key=lambda score: score[1]["all"])
            if not row["first"] or row["all"] < 0.5
        ]
        notes = ("\n".join(["The prompts that fail, with the share of variants that obey:", *failed]),)
        figures = {"Obedience, first variants": means["first"], "Obedience, all variants": means["all"]}
        figures["Obedience, foot slide"] = means["slide"] / CAPTURED_SLIDE
        if "slide without runs" in means:
            figures["Obedience, slide without runs"] = means["slide without runs"] / CAPTURED_SLIDE
        return Summary(figures, notes if failed else ())


def standing() -> Clip:
    """The sample character, standing still with its arms at its sides."""
    rig, arms = sample.skeleton(), {}
    for side, sign in (("Left", 1), ("Right", -1)):
        upper = about_axis(2, np.array([-sign * 1.42]))
        arms[rig.bones.index(side + "UpperArm")] = upper
        arms[rig.bones.index(side + "LowerArm")] = upper @ about_axis(1, np.array([-sign * 0.25]))
    rest = Clip(rig, rig.rest_rotations[None], rig.rest_positions[None], FPS)
    return humanoid(rest.posed(arms).held(_STANDING_SECONDS * FPS))


def from_the_start(clip: Clip) -> Floats:
    """A clip's joints as the checks take them: seen from its first pose, which is on the floor."""
    joints = read_joints(clip.at_rate(FPS), calibrate(clip.take(slice(1))))
    return RootSpace.of(joints[:1]).enter(joints[None])[0] - lowest_point(joints[0]) * Y
