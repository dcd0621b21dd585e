"""The pose that a prompt names, as the one that Pose starts from."""

from collections.abc import Sequence

import numpy as np

from ..acting import layers
from ..acting.catalogue import Catalogue, Entry, Kind
from ..acting.poses import Poses
from ..controls.prompt import Act, PromptPart
from ..core.geometry import GROUND, length
from ..humanoid import standard

_PHASES = np.linspace(0, 1, 25)


def prompted(own: Poses, parts: Sequence[PromptPart], catalogue: Catalogue) -> tuple[Poses, bool]:
    """`own` is one pose over a floor at 0, which faces +Z. Also returns whether the legs have changed."""
    moves_legs = False
    for part in parts:
        if part.action:
            pose = _telling(catalogue[part.action.name], part.action)
            own, moves_legs = pose.placed(-pose.headings() if _is_upright(pose) else 0, own.hips * GROUND), True
        if part.manner:
            own = layers.with_manner(own, catalogue[part.manner.name], catalogue["walk"], not part.action)
        if part.gesture:
            entry = catalogue[part.gesture.name]
            own = layers.with_gesture(
                own, _telling(entry, part.gesture), entry.parts, part.gesture.side > 0, np.ones(1)
            )
    return own, moves_legs


def _is_upright(pose: Poses) -> bool:
    return bool(pose.turns[0, standard.PELVIS, 1, 1] > 0.5)


def _telling(entry: Entry, act: Act) -> Poses:
    """The posture in which an action ends, or else its pose that is furthest from a stand."""
    primitive = entry.primitives[0]
    poses = primitive.sample(np.random.default_rng(0), 0, entry.has_side and act.side > 0).at(_PHASES)
    if entry.kind == Kind.ONCE and primitive.start != primitive.end:
        return poses[-1:]
    joints = poses.joints()
    apart = length(joints - joints[:, :1] - standard.standing()).mean(1)
    return poses[[int(apart.argmax())]]
