"""The Clean-up measure: spoil a capture, mend it, and compare that with the best Gaussian blur."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...cleaning.tracks import Tracks
from ...core import geometry
from ...core.clip import Clip
from ...core.timing import blurred
from ...request import Controls, Request
from ...tasks import CleanUp
from .damage import TRACKER_FAULTS, coarse, frozen, swapped, trembling
from .measures import Row, Runner, Scores, Summary, average, distance, foot_slide, height_of, worst

_SHORTEST, _LONGEST = 2, 10  # Seconds.
_BLURS = np.array([0.3, 0.5, 0.7, 0.9, 1.1, 1.4, 1.8, 2.4, 3.2]) / 24  # Seconds.


def best_blur(spoilt: Clip, truth: Clip) -> float:
    tracks, misses = Tracks.of(spoilt), [distance(spoilt.positions, truth.positions)]
    for frames in _BLURS * spoilt.fps:
        turns, offsets = (blurred(part, frames, keep_slope=True) for part in (tracks.turns, tracks.offsets))
        blur = replace(tracks, turns=geometry.nearest_rotation(turns), offsets=offsets).posed()
        misses.append(distance(blur.positions, truth.positions))
    return min(misses)


@dataclass(frozen=True)
class Cleaning:
    name: str
    truth: Clip

    @classmethod
    def cases(cls, name: str, clip: Clip) -> Iterator["Cleaning"]:
        if len(clip) > _SHORTEST * clip.fps:
            yield cls(name, clip.take(slice(round(_LONGEST * clip.fps))))

    def score(self, run: Runner, controls: Controls) -> Row:
        def mended(clip: Clip) -> Clip:
            task = CleanUp(0, len(clip) - 1, includes_ends=True)
            return run(Request(task, clip, replace(controls, variants=1))).variants[0]

        truth, height, random = self.truth, height_of(self.truth), np.random.default_rng(zlib.crc32(self.name.encode()))
        stretch = slice(len(truth) // 3, len(truth) // 3 + round(0.6 * truth.fps))
        spoilt = {"": trembling(truth, random), ", slow wobble": trembling(truth, random, 0.15)}
        spoilt |= {", coarse steps": coarse(truth), ", frozen": frozen(truth, stretch)}
        spoilt |= {", swapped": swapped(truth, stretch)}
        made, row = {kind: mended(clip) for kind, clip in spoilt.items()}, {}
        for kind, clip in spoilt.items():
            row[f"Clean-up{kind}"] = distance(made[kind].positions, truth.positions) / height
            row[f"of Clean-up{kind}"] = best_blur(clip, truth) / height
        for kind in ("", ", slow wobble"):
            name = f"Clean-up{kind}, foot slide"
            row[name], row[f"of {name}"] = (foot_slide(one, 0) / height for one in (made[kind], truth))
        held = mended(spoilt[""].held(len(truth))).take(slice(len(truth)))
        row["Clean-up, before a hold"] = distance(held.positions, truth.positions) / height
        row["of Clean-up, before a hold"] = row["of Clean-up"]
        for kind, spoil in TRACKER_FAULTS.items():
            clip = spoil(truth, stretch, random)
            row[f"Tracker, {kind}"] = distance(mended(clip).positions, truth.positions) / height
            # What is not a number counts as zero.
            row[f"of Tracker, {kind}"] = distance(np.nan_to_num(clip.positions), truth.positions) / height
        clean = mended(truth)
        after, before = (geometry.length(np.diff(one.positions, axis=0)).max() + 1e-9 for one in (clean, truth))
        return row | {"moved": distance(clean.positions, truth.positions) / height, "peak": after / before}

    @staticmethod
    def summary(scores: Scores) -> Summary:
        means = average([row for _, row in scores])
        figures = {name: value / (means[f"of {name}"] + 1e-9) for name, value in means.items() if f"of {name}" in means}
        moved, peaks = ([row[name] for _, row in scores] for name in ("moved", "peak"))
        figures |= {
            "Clean capture moves, mean %": 100 * means["moved"],
            "Clean capture moves, most %": 100 * max(moved),
        }
        figures |= {"Its peak speed, mean": means["peak"], "Its peak speed, least": min(peaks)}
        changed = worst("The clean captures that move most, in heights", [(name, row["moved"]) for name, row in scores])
        return Summary(figures, (changed,))
