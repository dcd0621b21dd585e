"""Upper bodies over locked legs: other gestures where the arms only go along, or else their own action anew."""

import numpy as np

from ..core import Floats, geometry
from ..core.geometry import from_vector, inverse, length, to_vector
from ..core.timing import resample
from ..humanoid import standard
from ..humanoid.standard import BASES, ENDS, J
from .poses import LEFT_ARM, NECK_AND_HEAD, RIGHT_ARM, SPINE, Poses

GESTURES = (
    ("wave", "cheer", "wave both arms", "shade the eyes", "scratch the head"),
    ("talk", "explain", "argue", "beckon", "clap"),
    ("talk on the phone", "drink", "think", "check the watch"),
    ("hands on hips", "cross the arms", "hand on one hip"),
    ("point", "carry a box", "hold a torch", "text on a phone"),
    ("stretch the arms", "spread the arms", "raise a hand"),
)
"""Those that suit any gait or idle. Variants take the rows in turn, so that neighbours do not look alike."""
_UPPER = SPINE + NECK_AND_HEAD + LEFT_ARM + RIGHT_ARM
_SHIFT, _SIZE = 0.14, 0.2  # Seconds, and a share: how far a distinct action's timing and size change.


def gesture_for(number: int, shared: np.random.Generator) -> tuple[str, int]:
    """A name and a side for a variant after the first. `shared` must give every variant the same numbers."""
    rows = [shared.permutation(GESTURES[at]) for at in shared.permutation(len(GESTURES))]
    turn, at = divmod(number - 1, len(rows))
    return str(rows[at][turn % len(rows[at])]), int(shared.choice([-1, 1], len(rows))[at]) * (-1) ** turn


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
