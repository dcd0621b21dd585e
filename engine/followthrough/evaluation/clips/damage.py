"""Spoil a capture as trackers and suits do."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...cleaning.tracks import Tracks
from ...core import Floats, geometry
from ...core.clip import Clip
from ...core.geometry import GROUND, Y, about_axis
from ...core.timing import blurred
from .measures import height_of

_TREMOR, _WILD, _WOBBLE = np.radians(1.5), np.radians(30), 0.01
Spoiler = Callable[[Clip, slice, np.random.Generator], Clip]
"""It gets a stretch of frames, for damage that passes."""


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


def _hips(clip: Clip) -> Floats:
    return clip.positions[:, clip.skeleton.body.hips]


def _at_rest(clip: Clip, frames: slice, place: Floats) -> Clip:
    rest, spoilt = clip.skeleton, clip.take(np.arange(len(clip)))
    spoilt.rotations[frames] = rest.rest_rotations
    spoilt.positions[frames] = rest.rest_positions - rest.rest_positions[rest.body.hips] + place
    return spoilt


def _not_numbers(clip: Clip, frames: slice, _: np.random.Generator) -> Clip:
    spoilt = clip.take(np.arange(len(clip)))
    spoilt.rotations[frames] = spoilt.positions[frames] = np.nan
    return spoilt


def _someone_else(clip: Clip, frames: slice, random: np.random.Generator) -> Clip:
    """Another moment of the take, elsewhere in the room."""
    other, turn = clip.take(slice(frames.start - frames.stop, None)), about_axis(1, np.array(random.uniform(0, 7)))
    place = _hips(clip)[frames.start] + turn[:, 2] * height_of(clip) * random.uniform(0.5, 1.5)
    return clip.with_frames(frames, other.moved(turn, (place - turn @ _hips(other)[0]) * GROUND))


def _turned_round(clip: Clip, frames: slice, _: np.random.Generator) -> Clip:
    tracks = Tracks.of(clip)
    tracks.turns[frames, clip.skeleton.body.hips] = (
        about_axis(1, np.array(np.pi)) @ tracks.turns[frames, clip.skeleton.body.hips]
    )
    return tracks.posed()


def _limb_frozen(clip: Clip, frames: slice, random: np.random.Generator) -> Clip:
    tracks, bones = Tracks.of(clip), list(clip.skeleton.body.limbs[random.integers(4)].bones)
    tracks.turns[frames, bones] = tracks.turns[frames.start - 1, bones]
    return tracks.posed()


def _limb_rolled(clip: Clip, frames: slice, random: np.random.Generator) -> Clip:
    tracks, limb = Tracks.of(clip), clip.skeleton.body.limbs[random.integers(4)]
    tracks.turns[frames, limb.upper] @= geometry.from_vector(np.pi * geometry.unit(tracks.offsets[0, limb.lower]))
    return tracks.posed()


def _shifted(clip: Clip, shifts: Floats) -> Clip:
    return clip.moved(np.eye(3), shifts[:, None])


def _drifting(clip: Clip, _: slice, random: np.random.Generator) -> Clip:
    speed = random.choice([-1, 1]) * random.uniform(0.015, 0.03) * height_of(clip)
    return _shifted(clip, np.outer(np.arange(len(clip)) / clip.fps, speed * Y))


def _wrong_travel(clip: Clip, _: slice, random: np.random.Generator) -> Clip:
    return _shifted(clip, (_hips(clip) - _hips(clip)[0]) * GROUND * (random.choice([0.5, 0.7, 1.3, 2]) - 1))


def _tilted(clip: Clip, _: slice, random: np.random.Generator) -> Clip:
    axis = about_axis(1, np.array(random.uniform(0, 7)))[:, 0]
    return clip.moved(geometry.from_vector(axis * np.radians(random.uniform(4, 10))), np.zeros(3))


TRACKER_FAULTS: dict[str, Spoiler] = {
    "zeros": lambda clip, frames, _: _at_rest(clip, frames, np.zeros(3)),
    "rest pose": lambda clip, frames, _: _at_rest(clip, frames, _hips(clip)[frames.start - 1]),
    "not numbers": _not_numbers,
    "T-pose first": lambda clip, *_: _at_rest(clip, slice(3), _hips(clip)[0] * Y),
    "someone else": _someone_else,
    "turned round": _turned_round,
    "limb frozen": _limb_frozen,
    "limb rolled": _limb_rolled,
    "height drifts": _drifting,
    "wrong travel": _wrong_travel,
    "rotations only": lambda clip, *_: _shifted(clip, _hips(clip)[0] - _hips(clip)),
    "tilted floor": _tilted,
}
