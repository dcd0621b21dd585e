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
from .measures import Row, Runner, Scores, Summary, average, distance, foot_slide, height_of, worst

_SHORTEST, _LONGEST = 2, 10  # Seconds.
_TREMOR, _WILD, _WOBBLE = np.radians(1.5), np.radians(30), 0.01
_BLURS = np.array([0.3, 0.5, 0.7, 0.9, 1.1, 1.4, 1.8, 2.4, 3.2]) / 24  # Seconds.


def trembling(clip: Clip, random: np.random.Generator, wobble_seconds: float = 0) -> Clip:
    """Tremor on each axis of every bone, three wild frames on four bones in ten, and a root that wobbles."""
    tracks = Tracks.of(clip)
    turns = random.normal(0, _TREMOR, tracks.offsets.shape)
    for bone in np.flatnonzero(random.random(turns.shape[1]) < 0.4):
        turns[random.choice(len(clip), 3, replace=False), bone] += _WILD * geometry.unit(random.normal(size=(3, 3)))
    wobble = random.normal(size=(3 * len(clip), 3))
    wobble = (blurred(wobble, wobble_seconds * clip.fps) if wobble_seconds else wobble)[len(clip) : -len(clip)]
    tracks.offsets[:, clip.skeleton.body.hips] += wobble / wobble.std() * _WOBBLE * height_of(clip)
    return replace(tracks, turns=tracks.turns @ geometry.from_vector(turns)).posed()


def coarse(clip: Clip) -> Clip:
    """As from cheap sensors: angles in steps of 6 degrees, and the root in steps of 2% of the height."""
    tracks, angle, shift = Tracks.of(clip), np.radians(6), 0.02 * height_of(clip)
    hips = tracks.offsets[:, clip.skeleton.body.hips]
    hips[:] = np.round(hips / shift) * shift
    turns = geometry.from_euler(np.round(geometry.to_euler(tracks.turns, "ZXY") / angle) * angle, "ZXY")
    return replace(tracks, turns=turns).posed()


def frozen(clip: Clip, frames: slice) -> Clip:
    order = np.arange(len(clip))
    order[frames] = frames.start - 1
    return clip.take(order)


def swapped(clip: Clip, frames: slice) -> Clip:
    """Each leg has the other's angles."""
    tracks, (left, right) = Tracks.of(clip), (list(leg.bones) for leg in clip.skeleton.body.limbs[:2])
    tracks.turns[frames, left + right] = tracks.turns[frames, right + left]
    return tracks.posed()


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
        row["Clean-up, foot slide"], row["of Clean-up, foot slide"] = (
            foot_slide(one, 0) / height for one in (made[""], truth)
        )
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
