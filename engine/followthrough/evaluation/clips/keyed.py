"""Blocking, Hold and Cycle: the measures of keyed actions. `docs/measures.md` defines them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...core import Floats, Ints, bezier
from ...core.clip import Clip
from ...core.geometry import GROUND, angle_between, length
from ...request import Controls, Request
from ...tasks import InBetween, Predict
from .measures import FUTURE, Row, Runner, Scores, Summary, average, distance, frames_of, height_of, worst

LONGEST_SECONDS = 8
"""A longer clip is a take of several actions, which nobody blocks or loops as one."""
_FRAMES_PER_KEY, _KEYS_APART = 12, 3
FEWEST_FRAMES = 2 * _KEYS_APART + 1
_CLEARLY_WORSE, _UNNOTICED = 1.25, 0.005  # A ratio, and the heights that are added to both of its errors.
_ROUNDS = 4
_SAME_POSE, _NEAR_POSE, _LEAST_MOTION, _LEAST_TRAVEL = 0.002, 0.01, 0.01, 0.05  # Heights.
_LEAST_TURN = 0.02  # Radians by which a secondary bone must move, on average, to count.


@dataclass(frozen=True)
class Blocking:
    """An action, of which only a few poses are kept."""

    name: str
    action: Clip

    @classmethod
    def cases(cls, name: str, clip: Clip) -> Iterator["Blocking"]:
        if _is_action(clip):
            yield cls(name, clip)

    def score(self, run: Runner, controls: Controls) -> Row:
        action, height, row = self.action, height_of(self.action), {}
        for kind, keys in (("extremes", extreme_keys(action)), ("even", even_keys(action))):
            is_key = np.isin(np.arange(len(action)), keys)
            curves = bezier.through_keys(action, is_key)
            task = InBetween(0, len(action) - 1, tuple(keys[1:-1].tolist()))
            (first,) = run(Request(task, curves, replace(controls, variants=1))).variants
            for column, clip in ((kind, first), (f"{kind} curves", curves)):
                row[column] = distance(clip.positions[~is_key], action.positions[~is_key]) / height
        return row

    @staticmethod
    def summary(scores: Scores) -> Summary:
        means, figures, notes = average([row for _, row in scores]), {}, []
        for kind in ("extremes", "even"):
            ratios = [(name, (row[kind] + _UNNOTICED) / (row[f"{kind} curves"] + _UNNOTICED)) for name, row in scores]
            figures[f"Blocking, {kind}"] = means[kind] / max(means[f"{kind} curves"], 1e-9)
            figures[f"Blocking, {kind}, share worse"] = float(np.mean([ratio > _CLEARLY_WORSE for _, ratio in ratios]))
            notes.append(worst(f"The worst actions for Blocking, {kind}", ratios))
        return Summary(figures, tuple(notes))


@dataclass(frozen=True)
class Hold:
    """A clip's strongest pose, held for a second: once alone, and once with the clip before and after it."""

    name: str
    clip: Clip

    @classmethod
    def cases(cls, name: str, clip: Clip) -> Iterator["Hold"]:
        yield cls(name, clip)

    def score(self, run: Runner, controls: Controls) -> Row:
        clip, second = self.clip, frames_of(24, self.clip)
        poses = clip.positions - clip.positions[:, [clip.skeleton.body.hips]] * GROUND
        frame = int(length(poses - poses[0]).mean(1).argmax())
        alone = clip.take(np.full(second + 1, frame))
        within = clip.take(slice(frame)).then(alone, clip.take(slice(frame + 1, None)))
        furthest = 0.0
        for given, start in ((alone, 0), (within, frame)):
            (first,) = run(Request(InBetween(start, start + second), given, replace(controls, variants=1))).variants
            furthest = max(furthest, length(first.positions[start : start + second + 1] - alone.positions).max())
        return {"wander": furthest / height_of(clip)}

    @staticmethod
    def summary(scores: Scores) -> Summary:
        return _mean_and_worst("Hold", [(name, row["wander"]) for name, row in scores])


@dataclass(frozen=True)
class Cycle:
    """Four rounds of a cycle, which end on `frame`, and what follows them."""

    name: str
    truth: Clip
    frame: int

    @classmethod
    def cases(cls, name: str, clip: Clip) -> Iterator["Cycle"]:
        if period := period_of(clip):
            frame = _ROUNDS * period
            case = cls(name, repeated(clip, period, frame + 1 + frames_of(FUTURE, clip)), frame)
            # Where holding the pose is all but right, a ratio to its error says nothing.
            if case.held_error() >= _LEAST_MOTION * height_of(clip):
                yield case

    def held_error(self) -> float:
        return distance(self.truth.positions[self.frame + 1 :], self.truth.positions[self.frame])

    def score(self, run: Runner, controls: Controls) -> Row:
        truth, known = self.truth, self.frame + 1
        request = Request(Predict(self.frame, len(truth) - 1), truth.take(slice(known)), replace(controls, variants=1))
        (first,) = run(request).variants
        row = {"ratio": distance(first.positions[known:], truth.positions[known:]) / self.held_error()}
        body = truth.skeleton.body.bones
        others = [bone for bone in truth.skeleton.family(truth.skeleton.body.hips) if bone not in body]
        made, true = (clip.take(slice(self.frame, None)).local()[0][:, others] for clip in (first, truth))
        if (moves := angle_between(true[1:], true[0]).mean(0) > _LEAST_TURN).any():
            error, held = (angle_between(true[1:], one)[:, moves].mean() for one in (made[1:], true[0]))
            row["others"] = float(error / held)
        return row

    @staticmethod
    def summary(scores: Scores) -> Summary:
        summary = _mean_and_worst("Cycle", [(name, row["ratio"]) for name, row in scores])
        if others := [row["others"] for _, row in scores if "others" in row]:
            summary.figures["Cycle, secondary bones"] = float(np.mean(others))
        return summary


def even_keys(action: Clip) -> Ints:
    return np.linspace(0, len(action) - 1, _key_count(action)).round().astype(int)


def extreme_keys(action: Clip) -> Ints:
    """The ends, and then each time the frame that is furthest from the straight way between the keys so far."""
    frames, positions = np.arange(len(action)), action.positions
    keys = frames[[0, -1]]
    while len(keys) < _key_count(action):
        places = np.interp(frames, keys, np.arange(len(keys)))
        before = np.minimum(places.astype(int), len(keys) - 2)
        start, end = positions[keys[before]], positions[keys[before + 1]]
        misses = length(positions - start - (end - start) * (places - before)[:, None, None]).mean(1)
        misses[np.abs(frames[:, None] - keys).min(1) < _KEYS_APART] = -1
        keys = np.sort(np.append(keys, misses.argmax()))
    return keys


def period_of(clip: Clip) -> int | None:
    """The frames in one round, if the clip is a cycle. Its last pose is its first, or leads into it in one frame."""
    if not _is_action(clip):
        return None
    count, positions = len(clip), clip.positions
    steps = length(np.diff(positions, axis=0)).mean(1)
    gap = distance(positions[-1], positions[0] + _travel(clip, count - 1))
    height, step = height_of(clip), steps[[0, -1]].mean()
    if gap <= _SAME_POSE * height:
        return count - 1
    kinks = {period: _kink(clip, period) for period in (count - 1, count)}
    fits = {count - 1: gap <= min(step / 2, _NEAR_POSE * height), count: kinks[count] <= 0.6 * step}
    return min((period for period in kinks if fits[period]), key=kinks.__getitem__, default=None)


def repeated(cycle: Clip, period: int, count: int) -> Clip:
    """`count` frames of a cycle. Each round starts where the last one ended."""
    rounds, frames = np.divmod(np.arange(count), period)
    clip = cycle.take(frames)
    return replace(clip, positions=clip.positions + rounds[:, None, None] * _travel(cycle, period))


def _kink(cycle: Clip, period: int) -> float:
    """How far the step into the next round is from the mean of the steps on either side of it."""
    before, seam, after = np.diff(repeated(cycle, period, period + 2).positions[-4:], axis=0)
    return distance(seam, (before + after) / 2)


def _travel(cycle: Clip, period: int) -> Floats:
    """`[bone, 3]`: how far a round takes each bone. A root or a prop can stay behind."""
    moves = (cycle.positions[-1] - cycle.positions[0]) * GROUND
    travel = moves[cycle.skeleton.body.hips]
    if length(travel) < _LEAST_TRAVEL * height_of(cycle):
        return np.zeros_like(moves)
    goes_along = length(moves - travel) < length(moves)
    goes_along[cycle.skeleton.family(cycle.skeleton.body.hips)] = True
    return goes_along[:, None] * travel * period / (len(cycle) - 1)


def _is_action(clip: Clip) -> bool:
    return FEWEST_FRAMES <= len(clip) <= round(LONGEST_SECONDS * clip.fps) + 1


def _key_count(action: Clip) -> int:
    return max(3, round(len(action) / _FRAMES_PER_KEY) + 1)


def _mean_and_worst(measure: str, cases: list[tuple[str, float]]) -> Summary:
    values = [value for _, value in cases]
    figures = {f"{measure}, mean": float(np.mean(values)), f"{measure}, worst": max(values)}
    return Summary(figures, (worst(f"The worst clips for {measure}", cases),))
