"""Like: how near a standing character's poses come to those of a reference action. `docs/measures.md` defines it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...analysis.floor import floor_height, lowest_point
from ...core import Floats
from ...core.clip import Clip
from ...core.geometry import GROUND, Y, length
from ...humanoid import standard
from ...humanoid.retarget.to_body import calibrate, read_joints
from ...request import Controls, Request
from ...tasks import Predict
from ..clips.measures import CAPTURED_SLIDE, Row, Runner, Scores, Summary, average, foot_slide, worst
from .checks import FPS
from .obedience import standing

_SECONDS, _VARIANTS = 4, 4
_PATH = np.array([[0, 0, 0], [0, 0, 2], [0.6, 0, 3], [1.6, 0, 3.5]], float)


@dataclass(frozen=True)
class Like:
    name: str
    reference: Clip

    @classmethod
    def cases(cls, name: str, clip: Clip) -> Iterator["Like"]:
        if len(clip) > clip.fps / 2:
            yield cls(name, clip)

    def score(self, run: Runner, controls: Controls) -> Row:
        stand, wanted, row = standing(), _poses(self.reference), {}
        frame = len(stand) - 1
        for way, path in (("free", None), ("path", _PATH)):
            for name, like in (("without", None), ("with", self.reference)):
                asked = replace(controls, variants=_VARIANTS, like=like, path=path)
                variants = run(Request(Predict(frame, frame + _SECONDS * FPS), stand, asked)).variants
                made = (_poses(variant)[frame + 1 :: 2] for variant in variants)
                row[f"{way} {name}"] = float(np.mean([length(p[:, None] - wanted).mean(2).min(1) for p in made]))
            row[f"{way} slide"] = float(np.mean([foot_slide(one, frame) for one in variants])) / calibrate(stand).scale
        return row

    @staticmethod
    def summary(scores: Scores) -> Summary:
        means = average([row for _, row in scores])
        ratios = [(name, row["free with"] / row["free without"]) for name, row in scores]
        figures = {
            "Like": means["free with"] / means["free without"],
            "Like, share under 0.5": float(np.mean([ratio < 0.5 for _, ratio in ratios])),
            "Like, on a path": means["path with"] / means["path without"],
            "Like, foot slide": means["free slide"] / CAPTURED_SLIDE,
            "Like, foot slide on a path": means["path slide"] / CAPTURED_SLIDE,
        }
        return Summary(figures, (worst("The references that are followed least", ratios),))


def _poses(clip: Clip) -> Floats:
    """On the standard body, as seen from its own place and heading, over its floor."""
    joints = read_joints(clip, calibrate(clip))
    floor = floor_height(lowest_point(joints))
    return (joints - joints[:, :1] * GROUND - floor * Y) @ standard.heading_of(joints)
