"""Acting: whether prompts across the catalogue are performed or named as missed. `docs/measures.md` defines it."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from ...acting.catalogue import Entry, Kind, Parts, shipped
from ...acting.reading import read
from ...core import Floats
from ...core.clip import Clip
from ...core.geometry import length
from ...humanoid import standard
from ...humanoid.parts import LOWER_BODY
from ...humanoid.retarget.to_body import calibrate
from ...humanoid.standard import ENDS, MIDDLES, J
from ...request import Controls, Request
from ...tasks import Predict
from ..clips.measures import CAPTURED_SLIDE, Row, Runner, Scores, Summary, foot_slide
from .checks import FPS
from .obedience import from_the_start, standing

PHRASINGS = Path(__file__).with_name("phrasings.csv")
"""Model-written, apart from the training phrasings. They are for reports: take no fix from them."""
_SECONDS = 6
_NEAR, _GAIN = 0.1, 0.6  # Metres from the action, and the share of a still body's distance from it.
_SAME = 0.03  # Metres. Nothing can be much nearer than this to an action that is nearly a stand.


@dataclass(frozen=True)
class Acting:
    name: str
    """The prompt."""
    labels: dict[str, str]
    past: Clip

    @classmethod
    def cases(cls, table: Path = PHRASINGS) -> Iterator["Acting"]:
        stand = standing()
        with table.open(newline="", encoding="utf-8") as file:
            for row in csv.DictReader(file):
                if all(row[column] in ("", *shipped().entries) for column in ("action", "gesture", "manner")):
                    yield cls(row["prompt"], row, stand)

    def score(self, run: Runner, controls: Controls) -> Row:
        frame, kind = len(self.past) - 1, self.labels["set"]
        reading = read(self.name, frame, frame + _SECONDS * FPS, FPS)
        if kind == "outside":
            return {"silent": float(not reading.notes)}
        task = Predict(frame, frame + _SECONDS * FPS)
        result = run(Request(task, self.past, replace(controls, variants=1, prompt=reading.parts)))
        obeys = self._obeys(
            from_the_start(result.variants[0].take(slice(frame, None))),
            {part.manner.name for part in reading.parts if part.manner},
        )
        if kind == "inside":
            return {"silent": float(not (obeys or reading.notes or result.notes))}
        return {kind: float(obeys), f"{kind} slide": foot_slide(result.variants[0], frame) / calibrate(self.past).scale}

    def _obeys(self, joints: Floats, manners: set[str]) -> bool:
        """A manner's posture on another action than a walk is too slight to judge, so there its name must be read."""
        action, gesture, manner, side = (self.labels[column] for column in ("action", "gesture", "manner", "side"))
        action, manner = (manner, "") if manner and action == "walk" else (action, manner)
        entries = [shipped()[name] for name in (action, gesture) if name]
        return manner in ("", *manners) and all(
            performs(joints, entry, side, bool(gesture or manner)) for entry in entries
        )

    @staticmethod
    def summary(scores: Scores) -> Summary:
        names = {
            "action": "Acting, obedience",
            "combination": "Acting, combinations",
            "silent": "Acting, missed with no note",
        }
        found = {name: [row[key] for _, row in scores if key in row] for key, name in names.items()}
        found["Acting, foot slide"] = [row["action slide"] / CAPTURED_SLIDE for _, row in scores if "action" in row]
        return Summary({name: float(np.mean(values)) for name, values in found.items() if values}, ())


def performs(joints: Floats, entry: Entry, side: str = "", only_legs: bool = False) -> bool:
    """Whether some stretch of `joints[frame, joint, 3]` moves the acting parts as one of the entry's primitives."""
    if entry.name == "stand":  # Any stance will do.
        return bool(length(joints[:, LOWER_BODY] - joints[0, LOWER_BODY]).max() < 0.15)
    for primitive in entry.primitives:
        poses = primitive.mean.at(np.linspace(0, 1, round(primitive.seconds * FPS) + 1))
        for is_left, on_chest in product(
            [side == "left"] if side and entry.has_side else (False, True), {True, not entry.is_gesture}
        ):
            own, wanted = (
                _acting(one, entry, only_legs, on_chest)
                for one in (standard.mirrored(joints) if is_left else joints, poses.joints())
            )
            still = float(length(wanted - own[0]).mean())
            if _warped_distance(own, wanted, entry.kind != Kind.ONCE) < min(_NEAR, max(_GAIN * still, _SAME)):
                return True
    return False


def _acting(joints: Floats, entry: Entry, only_legs: bool, on_chest: bool) -> Floats:
    """A gesture may be seen from the chest, as a hand at the mouth is, or from the heading, as a pointing arm is."""
    if not entry.is_gesture:
        return standard.poses_of(joints)[:, ENDS[:2] + MIDDLES[:2] + ([] if only_legs else [*ENDS[2:], J.HEAD])]
    chest = standard.segments_of(joints)[:, standard.CHEST] if on_chest else standard.heading_of(joints)
    if entry.parts == Parts.HEAD:
        return 3 * (joints[:, [J.FACE]] - joints[:, [J.NECK]]) @ chest
    arms = [J.R_WRIST, J.R_ELBOW] if entry.parts == Parts.ARM else ENDS[2:] + MIDDLES[2:]
    return (joints[:, arms] - joints[:, [J.THORAX]]) @ chest


def _warped_distance(own: Floats, wanted: Floats, is_loop: bool) -> float:
    """The wanted frames' least mean distance from ours, by dynamic time warping. A loop may start anywhere."""
    costs, best = length(wanted[:, None] - own).mean(2), np.inf
    for start in range(0, len(wanted), max(len(wanted) // 6, 1)) if is_loop else (0,):
        totals = np.zeros(len(own))
        for row in np.roll(costs, -start, 0):
            totals = row + np.lib.stride_tricks.sliding_window_view(np.append([np.inf] * 3, totals), 4).min(1)
        best = min(best, totals.min() / len(wanted))
    return float(best)
