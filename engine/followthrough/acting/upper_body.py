"""Upper bodies over locked legs: other gestures where the arms only go along, or else their own action anew."""

from functools import lru_cache

import numpy as np

from ..controls.prompt import Act
from ..core import Floats, geometry
from ..core.geometry import from_vector, inverse, length, to_vector
from ..core.timing import resample
from ..humanoid import standard
from ..humanoid.standard import BASES, ENDS, J
from .catalogue import Catalogue
from .layers import with_gesture
from .poses import LEFT_ARM, NECK_AND_HEAD, RIGHT_ARM, SPINE, Poses

_GESTURES = (
    *("wave", "cheer", "wave both arms", "shade the eyes", "scratch the head", "talk", "explain", "argue", "beckon"),
    *("clap", "talk on the phone", "drink", "think", "hands on hips", "cross the arms", "point", "hold a torch"),
    *("text on a phone", "stretch the arms", "spread the arms", "raise a hand", "shrug", "fist pump", "shiver"),
    "carry a box",
)
"""Those that suit any gait or idle."""
_FAR_ENOUGH = (
    0.2  # Metres between two gestures' hands. Of those that are as far from all earlier ones, the seed picks any.
)
_UPPER = SPINE + NECK_AND_HEAD + LEFT_ARM + RIGHT_ARM
_SHIFT, _SIZE = 0.14, 0.2  # Seconds, and a share: how far a distinct action's timing and size change.


def gestures_for(count: int, catalogue: Catalogue, shared: np.random.Generator) -> list[Act]:
    """For the variants after the first, in order. Each is unlike the plain arms and those before it."""
    acts, hands = _hands_of(catalogue)
    apart, chosen = length(hands[:, None] - hands).mean(2), [0]
    for _ in range(count):
        distances = apart[chosen].min(0) * [all(one.name != acts[at].name for at in chosen) for one in acts]
        chosen.append(1 + int(shared.choice(np.flatnonzero(distances[1:] >= min(0.9 * distances.max(), _FAR_ENOUGH)))))
    return [acts[at] for at in chosen[1:]]


@lru_cache(2)
def _hands_of(catalogue: Catalogue) -> tuple[list[Act], Floats]:
    """A stand, and each gesture on each side, with `[act, hand, 3]`: where its hands are on average."""
    acts = [
        Act("stand"),
        *(Act(name, side) for name in _GESTURES for side in ((1, -1) if catalogue[name].has_side else (0,))),
    ]
    phases, hands = np.linspace(0, 1, 12), []
    body = catalogue["stand"].primitives[0].mean.at(phases)
    for act in acts:
        entry = catalogue[act.name]
        own = entry.primitives[0].mean.at(phases)
        made = with_gesture(
            body, own.mirrored() if act.side > 0 else own, entry.parts, act.side > 0, np.ones(len(phases))
        )
        hands.append(made.joints()[:, ENDS[2:]].mean(0))
    return acts, np.array(hands)


def only_goes_along(joints: Floats, fps: float) -> bool:
    """Whether the hands just hang, rest or swing with the legs, and the trunk stays upright."""
    seen = (joints - joints[:, [J.THORAX]]) @ standard.heading_of(joints)
    hands, trunk = seen[:, ENDS[2:]], geometry.unit(-seen[:, J.PELVIS])
    stride = (seen[:, ENDS[0]] - seen[:, ENDS[1]])[:, 2]
    causes = np.column_stack([np.ones(len(stride)), stride, np.gradient(stride), stride**2])
    causes = causes[:, : 4 if np.ptp(stride) > 0.3 and np.diff(stride > stride.mean()).sum() > 1 else 1]
    rest = hands - (causes @ np.linalg.lstsq(causes, hands.reshape(len(hands), -1), rcond=None)[0]).reshape(hands.shape)
    is_raised = (hands[..., 1] - seen[:, BASES[2:], 1] > -0.08).mean() > 0.2
    return bool(
        length(rest).max() < 0.2
        and not is_raised
        and trunk[:, 1].min() > 0.7
        and length(trunk - trunk.mean(0)).max() < 0.3
    )


def retimed(own: Poses, frames: slice, fps: float, number: int, random: np.random.Generator, spread: float) -> Poses:
    """The same action, earlier or later and larger or smaller. The variants go round these, so that they differ."""
    angle, count = 2.4 * number + random.uniform(-0.5, 0.5), frames.stop - frames.start
    bell = np.sin(np.pi * np.arange(1, count + 1) / (count + 1)) ** 0.7
    shift = np.clip(spread * _SHIFT * fps * np.cos(angle), -count / 8, count / 8)
    times = np.arange(frames.start, frames.stop) + shift * bell
    turns, moved = own.turns.copy(), geometry.nearest_rotation(resample(own.turns[:, _UPPER], times))
    middle = geometry.nearest_rotation(moved.sum(0))
    sizes = 1 + min(spread, 1.3) * _SIZE * (np.sin(angle) + 0.4) * bell
    turns[frames, _UPPER] = from_vector(to_vector(moved @ inverse(middle)) * sizes[:, None, None]) @ middle
    return Poses(turns, own.hips)
