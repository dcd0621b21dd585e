"""Random masks of the kinds that the product's controls make."""

import numpy as np

from ...core import Mask
from ...core.body_map import LEGS, Part
from ...humanoid.parts import JOINTS_OF, held_by
from ...humanoid.standard import ENDS, JOINTS, TIPS
from ...models.settings import Spec

KINDS = {
    "predict": 0.32,
    "target pose": 0.28,
    "target motion": 0.08,
    "blocking": 0.05,
    "locks": 0.11,
    "pins": 0.05,
    "path": 0.10,
    "nothing": 0.01,
}
OPEN_ENDED = ("predict", "locks", "pins", "path")


def random_mask(random: np.random.Generator, kind: str, spec: Spec) -> tuple[Mask, int]:
    """What is known, `[frame, joint, 3]`, and the frame after which the product has no use for the result."""
    known = np.zeros((spec.frames, JOINTS, 3), bool)
    if kind == "nothing":
        return known, spec.frames
    past = random.choice([spec.past, 1, random.integers(2, spec.past)], p=[0.8, 0.12, 0.08])
    known[spec.past - past : spec.past] = True
    target = spec.anchor + min(int(random.integers(3, spec.future + 8)), spec.future)
    used = spec.frames
    if kind == "target pose":
        known[target] = True
        used = target
    elif kind == "target motion" or (kind in ("locks", "pins") and random.random() < 0.5):
        known[target:] = True
    elif kind == "blocking":
        keys = spec.anchor + np.cumsum(random.integers(3, random.integers(8, 30), size=spec.future))
        known[keys[keys < spec.frames]] = True

    combined = kind != "predict"
    if kind == "locks":
        _lock(known, spec, random)
    if kind == "pins" or (combined and random.random() < 0.05):
        _pin(known, spec, random)
    if kind == "path" or (combined and random.random() < 0.05):
        last = target if random.random() < 0.3 else spec.frames - 1
        known[
            [*range(spec.anchor, last, random.choice([spec.future // 2, spec.future], p=[0.65, 0.35])), last], 0, ::2
        ] = True
    return known, used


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
