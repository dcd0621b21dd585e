"""The Posing measure: from a stand, with hands, feet and head pinned where a real pose has them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...analysis.floor import floor_height
from ...controls.pins import Pin
from ...core.clip import Clip
from ...core.geometry import GROUND, Y, about_axis, frame, length
from ...humanoid.retarget.to_body import calibrate, hips_of, hips_on_ground
from ...humanoid.volume import Volume
from ...request import Controls, Request
from ...tasks import Pose
from .measures import Row, Runner, Scores, Summary, average, height_of

_EVERY = 2  # Seconds.


@dataclass(frozen=True)
class Posing:
    name: str
    stand: Clip
    truth: Clip

    @classmethod
    def cases(cls, name: str, clip: Clip) -> Iterator["Posing"]:
        """The stand is between the real ankles, and faces as the real hips do."""
        calibration, body = calibrate(clip), clip.skeleton.body
        own, volume = calibration.aligned(clip), Volume.of(clip.skeleton, calibration.alignments, calibration.shoulders)
        floor, headings = floor_height(volume.clearance(own)), hips_on_ground(own)[1]
        places = own.positions[:, body.ends[:2]].mean(1) * GROUND
        turns = dict.fromkeys(body.bones, np.eye(3)[None])
        for limb, hinge in zip(body.limbs, (1, 1, -1, -1), strict=True):
            turns |= dict.fromkeys(limb.bones, frame(-Y, np.array([hinge, 0, 0]))[None])
        stand = own.take(slice(1)).posed(turns)
        stand = stand.moved(np.eye(3), (floor - volume.clearance(stand)) * Y - hips_of(stand.positions, body) * GROUND)
        for at in range(round(clip.fps / 2), len(clip), round(_EVERY * clip.fps)):
            placed = calibration.unaligned(stand.moved(about_axis(1, headings[at]), places[at]))
            yield cls(f"{name}, frame {at}", placed.held(1), clip.take(np.array([at])))

    def score(self, run: Runner, controls: Controls) -> Row:
        body, (truth,), height = self.truth.skeleton.body, self.truth.positions, height_of(self.truth)
        pins = tuple(Pin(limb, 1, 1, truth[bone]) for limb, bone in enumerate(body.ends))
        bones = [
            body.pelvis,
            (*body.neck, body.head)[0],
            *(limb.upper for limb in body.limbs[2:]),
            *(limb.lower for limb in body.limbs),
        ]
        guessed, alone = (
            run(Request(Pose(0, 1), self.stand, replace(controls, variants=1, pins=pins, skip=skip)))
            .variants[0]
            .positions[1]
            for skip in (controls.skip, (*controls.skip, "pose_guess"))
        )
        row = {"Posing": length(guessed - truth)[bones].mean(), "alone": length(alone - truth)[bones].mean()}
        row = {name: float(value) / height for name, value in row.items()}
        return row | {"met": float(length(guessed - truth)[body.ends].max() < 0.005 * height)}

    @staticmethod
    def summary(scores: Scores) -> Summary:
        means = average([row for _, row in scores])
        figures = {"Posing": means["Posing"], "Posing, over the solver alone": means["Posing"] / means["alone"]}
        return Summary(figures | {"Posing, share with all handles met": means["met"]})
