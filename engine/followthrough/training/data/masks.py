"""Random masks of the kinds that the product's controls make."""

import numpy as np

from ...core import Floats, Ints, Mask
from ...core.body_map import LEGS, Part
from ...humanoid.parts import JOINTS_OF, held_by
from ...humanoid.standard import ENDS, JOINTS, TIPS
from ...models.settings import Spec
from .augmentation.blocking import key_poses

KINDS = {
    "predict": 0.24,
    "text": 0.13,
    "like": 0.04,
    "target pose": 0.2,
    "target motion": 0.04,
    "blocking": 0.065,
    "action": 0.15,
    "locks": 0.05,
    "pins": 0.025,
    "path": 0.055,
    "nothing": 0.005,
}
OPEN_ENDED = ("predict", "text", "like", "locks", "pins", "path")
BLOCKED = ("blocking", "action")
"""Some poses in a stretch of a take, and those of a whole short action."""


def random_mask(random: np.random.Generator, kind: str, joints: Floats, spec: Spec) -> tuple[Mask, int]:
    """What is known, `[frame, joint, 3]`, and the frame after which the product has no use for the result.

    `joints` is the window's motion, as far as it goes.
    """
    known = np.zeros((spec.frames, JOINTS, 3), bool)
    if kind == "nothing":
        return known, spec.frames
    chances = [0.4, 0.55, 0.05] if kind in BLOCKED else [0.8, 0.12, 0.08]
    past = random.choice([spec.past, 1, random.integers(2, spec.past)], p=chances)
    known[spec.past - past : spec.past] = True
    target = spec.anchor + min(int(random.integers(3, spec.future + 8)), spec.future)
    used = spec.frames
    if kind == "target pose":
        known[target] = True
        used = target
    elif kind == "target motion" or (kind in ("locks", "pins") and random.random() < 0.5):
        known[target:] = True
    elif kind in BLOCKED:
        last = len(joints) if kind == "action" else random.integers(14, 2 * (len(joints) - spec.past) + 15)
        keys = spec.anchor + key_poses(joints[spec.anchor : spec.past + last], random)
        known[keys], used = True, keys[-1]

    combined = kind not in ("predict", *BLOCKED)
    if kind == "locks":
        _lock(known, spec, random)
    if kind == "pins" or (combined and random.random() < 0.05):
        _pin(known, spec, random)
    if kind == "path" or (combined and random.random() < (0.25 if kind in ("text", "like") else 0.05)):
        last = target if random.random() < 0.3 else spec.frames - 1
        known[
            [*range(spec.anchor, last, random.choice([spec.future // 2, spec.future], p=[0.65, 0.35])), last], 0, ::2
        ] = True
    return known, used


def beside_gaps(keys: Ints) -> Ints:
    """The known frames that shape the curves in the gaps: those within two frames of one."""
    is_edge = np.diff(keys) > 1
    return keys[np.convolve(is_edge, np.ones(4))[1:-1] > 0]


def _lock(known: Mask, spec: Spec, random: np.random.Generator) -> None:
    locks = list(LEGS) if random.random() < 0.45 else [part for part in Part if random.random() < 0.2]
    last = spec.frames if random.random() < 0.85 else random.integers(spec.past + 4, spec.frames)
    for part in held_by(locks or [Part.ROOT]):
        known[spec.past : last, JOINTS_OF[part]] = True


def _pin(known: Mask, spec: Spec, random: np.random.Generator) -> None:
    for limb in random.choice(4, size=random.choice([1, 2], p=[0.7, 0.3]), replace=False):
        first = spec.past if random.random() < 0.5 else random.integers(spec.past, spec.frames)
        last = spec.frames if random.random() < 0.5 else random.integers(first, spec.frames) + 1
        known[first:last, [ENDS[limb], TIPS[limb]] if random.random() < 0.5 else [ENDS[limb]]] = True
