"""Blocking, Hold, Cycle and Landing, with stand-ins for the pipeline whose scores are known."""

from dataclasses import replace

import numpy as np
import pytest

from clips import in_place
from followthrough import sample
from followthrough.core import bezier
from followthrough.core.geometry import X, Y, about_axis
from followthrough.evaluation.clips import keyed
from followthrough.evaluation.clips.keyed import Blocking, Cycle, Hold
from followthrough.evaluation.clips.landing import Landing
from followthrough.evaluation.clips.measures import height_of
from followthrough.evaluation.directed.obedience import standing
from followthrough.request import Controls, Result

ROUND = 27  # Frames in one round of the sample walk.
ARC = 2.4 * np.linspace(0, 1, 13) * np.linspace(1, 0, 13)


def answering(*makers):
    return lambda request: Result(tuple(make(request) for make in makers), None, None)


def held(request):
    return request.clip.cut_or_held(request.task.end + 1)


def lifted(heights):
    return standing().cut_or_held(len(heights)).shifted(0, np.array(heights)[:, None] * Y)


def figures(measure, clip, run):
    return measure.summary([(case.name, case.score(run, Controls())) for case in measure.cases("clip", clip)]).figures


def test_keys_are_evenly_spaced_or_on_the_extremes():
    clip = lifted(np.interp(np.arange(37), [0, 5, 29, 36], [0, 1, -0.6, 0]))
    assert keyed.even_keys(clip).tolist() == [0, 12, 24, 36]
    assert keyed.extreme_keys(clip).tolist() == [0, 5, 29, 36]
    assert keyed.extreme_keys(lifted([0, 1, 0.2, 0.1, 0, 0, 0])).tolist() == [0, 3, 6]


def test_blocking_gives_the_pipeline_only_curves_and_scores_them_as_one():
    action = sample.walk(37)

    def curves(request):
        is_key = np.isin(np.arange(37), request.task.known_frames)
        assert is_key.sum() == 4
        assert np.allclose(request.clip.positions, bezier.through_keys(action, is_key).positions)
        return request.clip

    assert list(figures(Blocking, action, answering(curves)).values()) == [1, 0, 1, 0]
    assert list(figures(Blocking, action, answering(lambda _: action)).values()) == [0, 0, 0, 0]
    assert (
        figures(Blocking, action, answering(lambda _: action.moved(np.eye(3), Y)))["Blocking, even, share worse"] == 1
    )


@pytest.mark.parametrize(("frames", "count"), [(6, 0), (7, 1), (193, 1), (194, 0)])
def test_only_short_actions_are_blocked(frames, count):
    assert len(list(Blocking.cases("walk", sample.walk(frames)))) == count


@pytest.mark.parametrize("unit", [1, 100])
def test_hold_is_the_furthest_move_in_heights(unit):
    walk = sample.walk(20)
    walk = replace(walk, positions=walk.positions * unit)

    def wander(request):
        middle = np.arange(len(request.clip)) == request.task.start + 12
        return request.clip.shifted(walk.skeleton.body.head, middle[:, None] * X * 0.1734 * unit)

    assert figures(Hold, walk, answering(lambda request: request.clip))["Hold, worst"] == 0
    assert figures(Hold, walk, answering(wander))["Hold, worst"] == pytest.approx(0.1, abs=1e-3)


@pytest.mark.parametrize("placed", [in_place, lambda clip: clip])
@pytest.mark.parametrize(("frames", "period"), [(ROUND + 1, ROUND), (ROUND, ROUND), (20, None), (33, None)])
def test_a_cycle_is_found_with_or_without_its_repeated_pose(placed, frames, period):
    assert keyed.period_of(placed(sample.walk(frames))) == period


def test_cycle_is_nothing_for_the_true_motion_and_one_for_the_held_pose():
    cycle, truth = sample.walk(ROUND + 1), sample.walk(4 * ROUND + 49)
    assert figures(Cycle, cycle, answering(lambda _: truth))["Cycle, worst"] == pytest.approx(0, abs=1e-6)
    assert figures(Cycle, cycle, answering(held))["Cycle, mean"] == 1
    assert list(Cycle.cases("stand", standing())) == []


@pytest.mark.parametrize(
    ("heights", "frames"),
    [
        ([0] * 9 + [*ARC] + [0] * 9, range(10, 21)),
        ([0, 0, *ARC[:7]], range(3, 9)),  # It ends in the air.
        ([0] * 9 + [*ARC / 5] + [0] * 9, []),  # Too low.
        ([0.5] * 9 + [*ARC + 0.5], []),  # It never stood on the floor.
        ([0] * 9 + [0.2, 0.3] + [0.4] * 12, []),  # A step up.
        ([*ARC, *ARC[1:]], []),  # A loop that only dips to the floor.
    ],
)
def test_airborne_frames_are_those_of_a_jump_from_the_floor(heights, frames):
    assert [len(case.past) - 1 for case in Landing.cases("clip", lifted(heights))] == list(frames)


def test_a_flip_is_a_jump():
    clip = lifted([0] * 9 + [*ARC * 1.5] + [0] * 9)
    flip = clip.posed({0: about_axis(0, np.interp(np.arange(len(clip)), [10, 20], [0, -2 * np.pi]))})
    assert [len(case.past) - 1 for case in Landing.cases("flip", flip)] == list(range(10, 21))


def test_landing_is_the_worst_variant_above_the_floor_where_it_stood():
    clip = lifted([0, 0, *ARC[:7]])

    def ending_at(height):
        return lambda request: request.clip.then(lifted([height] * 48))

    assert list(figures(Landing, clip, answering(ending_at(0))).values()) == pytest.approx([0, 0])
    mixed = figures(Landing, clip, answering(ending_at(0), held, ending_at(-0.2)))
    assert list(mixed.values()) == pytest.approx([0.6 / height_of(clip), 0.2 / height_of(clip)])
