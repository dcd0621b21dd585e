"""Footing: whether the sample character walks on stairs, slopes and kerbs. `docs/measures.md` defines it.

The ground is judged from its profile and the feet from the sample's own sizes, so nothing of the fitting is used.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ... import sample
from ...controls.ground import Ground
from ...core import Floats, geometry
from ...core.clip import Clip
from ...core.geometry import GROUND, Y, dot, length
from ...request import Controls, Request
from ...tasks import InBetween, Predict, Task, Vary
from ..clips.measures import Row, Runner, Scores, Summary, average, worst
from .obedience import standing

FPS, _VARIANTS = 24, 4
_SOLE = np.array([[0, -0.075, along] for along in np.linspace(-0.05, 0.195, 8)])  # From the ankle, heel to toe.
_ON, _INSIDE = 0.02, 0.015  # Metres.
_FAR = 30.0


@dataclass(frozen=True)
class Profile:
    """Ground whose height changes along one direction."""

    corners: Floats
    """`[corner, 2]`: a distance and a height. A riser has two corners at one distance."""
    angle: float = 0.0
    """Radians from +Z to that direction."""

    @classmethod
    def stairs(cls, start: float, rises: list[float], tread: float, angle: float = 0.0) -> "Profile":
        heights = np.repeat(np.cumsum([0, *rises]), 2)
        return cls(np.stack([[-_FAR, *np.repeat(start + tread * np.arange(len(rises)), 2), _FAR], heights], 1), angle)

    @classmethod
    def slope(cls, start: float, degrees: float, run: float = 3.0) -> "Profile":
        height = run * np.tan(np.radians(degrees))
        return cls(np.array([[-_FAR, 0], [start, 0], [start + run, height], [_FAR, height]]))

    def ground(self) -> Ground:
        vertices = np.array([[side, height, along] for along, height in self.corners for side in (-_FAR, _FAR)])
        triangles = (2 * np.arange(len(self.corners) - 1)[:, None, None] + [[0, 2, 1], [1, 2, 3]]).reshape(-1, 3)
        return Ground("Stairs", geometry.rotate(geometry.about_axis(1, np.array(self.angle)), vertices), triangles)

    def clearance(self, points: Floats) -> Floats:
        """The distance of `points[..., 3]` from the surface. It is negative inside."""
        along = points[..., 0] * np.sin(self.angle) + points[..., 2] * np.cos(self.angle)
        offsets = np.stack([along, points[..., 1]], -1)[..., None, :] - self.corners[:-1]
        edges = np.diff(self.corners, axis=0)
        shares = np.clip(dot(offsets, edges) / np.maximum(dot(edges, edges), 1e-12), 0, 1)
        distances = length(offsets - shares[..., None] * edges).min(-1)
        return np.where(points[..., 1] < np.interp(along, *self.corners.T), -distances, distances)


@dataclass(frozen=True)
class Footing:
    name: str
    profile: Profile
    task: Task
    clip: Clip
    path: Floats | None = None
    goes_on: bool = False
    """Whether the result is accepted, and a second prediction from it is what is judged."""

    @classmethod
    def cases(cls) -> Iterator["Footing"]:
        past, onward, start = sample.walk(48, FPS), Predict(47, 143), 3.2
        for rise, tread in ((0.1, 0.35), (0.17, 0.29), (0.25, 0.25)):
            for way, sign in (("up", 1), ("down", -1)):
                name, stairs = f"{way} {rise} by {tread} m", Profile.stairs(start, [sign * rise] * 12, tread)
                yield cls(f"Predict {name}", stairs, onward, past)
                yield cls(f"Predict from the stairs, {name}", stairs, Predict(47, 100), past, goes_on=True)
                flight = Profile.stairs(start, [sign * rise] * 6, tread)
                stand = standing().take(slice(1)).moved(np.eye(3), np.array([0, 6 * sign * rise, start + 6 * tread]))
                yield cls(f"In-between {name}", flight, InBetween(47, 143), past.held(95).then(stand))
                bridge = Profile.stairs(start - 1, [sign * rise] * 4 + [0, 0] + [-sign * rise] * 4, tread)
                yield cls(f"Vary {name}", bridge, Vary(20, 130), sample.walk(144, FPS))
        for degrees in (-25, -12, 12, 25):
            yield cls(f"Predict on a slope of {degrees} degrees", Profile.slope(start, degrees), onward, past)
        for sign in (1, -1):
            rises, way = [sign * 0.17] * 8, "up" if sign > 0 else "down"
            yield cls(f"Predict {way} a kerb", Profile.stairs(start, [sign * 0.15], 1), onward, past)
            yield cls(f"Predict {way} diagonally", Profile.stairs(start - 0.4, rises, 0.3, 0.55), onward, past)
            path = np.array([[0, 0, 0], [0, 0, 3.2]])
            yield cls(f"Path {way} from a stand", Profile.stairs(0.6, rises, 0.3), Predict(48, 144), standing(), path)

    def score(self, run: Runner, controls: Controls) -> Row:
        controls = replace(controls, variants=_VARIANTS, ground=self.profile.ground(), path=self.path)
        task, clip = self.task, self.clip
        if self.goes_on:
            (clip,) = run(Request(task, clip, replace(controls, variants=1))).variants
            task = Predict(task.end, task.end + 3 * FPS)
        variants = run(Request(task, clip, controls)).variants
        return average([judge(variant.take(slice(task.start - 1, task.end + 1)), self.profile) for variant in variants])

    @staticmethod
    def summary(scores: Scores) -> Summary:
        means = average([row for _, row in scores])
        figures = {f"Ground, {name}": value for name, value in means.items()}
        note = worst("The highest shares of frames inside the ground", [(name, row["inside"]) for name, row in scores])
        return Summary(figures, (note,))


def judge(clip: Clip, profile: Profile) -> Row:
    """For the sample character. The first two frames only give the speeds at the seam."""
    legs = clip.skeleton.body.limbs[:2]
    hips, knees, ankles = (clip.positions[:, [leg.bones[joint] for leg in legs]] for joint in range(3))
    turns = clip.rotations[:, [leg.end for leg in legs]]
    soles = ankles[:, :, None] + geometry.rotate(turns[:, :, None], _SOLE)
    clearances = profile.clearance(soles)[2:]
    stands = np.abs(clearances.min(2)) < _ON
    speeds = length(np.diff(soles[1:], axis=0) * GROUND).min(2) * clip.fps
    hinges = clip.rotations[:, [leg.upper for leg in legs]][..., 0]
    bends = dot(geometry.cross(geometry.unit(knees - hips), geometry.unit(ankles - knees)), hinges)
    return {
        "on a tread": float(stands.any(1).mean()),
        "inside": float((clearances < -_INSIDE).any((1, 2)).mean()),
        "backward knees": float((bends[2:] < -np.sin(np.radians(3))).any(1).mean()),
        "slide in m/s": float(speeds.min(1).mean()),
        "peak ankle acceleration in m/s2": float(length(np.diff(ankles, 2, axis=0)).max() * clip.fps**2),
        "peak hips acceleration in m/s2": float(np.abs(np.diff(hips.mean(1) @ Y, 2)).max() * clip.fps**2),
    }
