"""Random masks of the kinds that the product's controls make."""

import numpy as np

from ...core import Mask
from ...humanoid.parts import JOINTS_OF, LEGS, Part, held_by
from ...humanoid.standard import ENDS, JOINTS, TIPS
from ...models.sampling.window import ANCHOR, FRAMES, FUTURE, PAST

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


def random_mask(random: np.random.Generator, kind: str) -> tuple[Mask, int]:
    """What is known, `[frame, joint, 3]`, and the frame after which the product has no use for the result."""
    known = np.zeros((FRAMES, JOINTS, 3), bool)
    if kind == "nothing":
        return known, FRAMES
    past = random.choice([PAST, 1, random.integers(2, PAST)], p=[0.8, 0.12, 0.08])
    known[PAST - past : PAST] = True
    target = ANCHOR + min(int(random.integers(3, FUTURE + 8)), FUTURE)
    used = FRAMES
    if kind == "target pose":
        known[target] = True
        used = target
    elif kind == "target motion" or (kind in ("locks", "pins") and random.random() < 0.5):
        known[target:] = True
    elif kind == "blocking":
        keys = ANCHOR + np.cumsum(random.integers(3, random.integers(8, 30), size=FUTURE))
        known[keys[keys < FRAMES]] = True

    combined = kind != "predict"
    if kind == "locks":
        _lock(known, random)
    if kind == "pins" or (combined and random.random() < 0.05):
        _pin(known, random)
    if kind == "path" or (combined and random.random() < 0.05):
        last = target if random.random() < 0.3 else FRAMES - 1
        known[[*range(ANCHOR, last, random.choice([FUTURE // 2, FUTURE], p=[0.65, 0.35])), last], 0, ::2] = True
    return known, used


def _lock(known: Mask, random: np.random.Generator) -> None:
    locks = list(LEGS) if random.random() < 0.45 else [part for part in Part if random.random() < 0.2]
    last = FRAMES if random.random() < 0.85 else random.integers(PAST + 4, FRAMES)
    for part in held_by(locks or [Part.ROOT]):
        known[PAST:last, JOINTS_OF[part]] = True


def _pin(known: Mask, random: np.random.Generator) -> None:
    for limb in random.choice(4, size=random.choice([1, 2], p=[0.7, 0.3]), replace=False):
        first = PAST if random.random() < 0.5 else random.integers(PAST, FRAMES)
        last = FRAMES if random.random() < 0.5 else random.integers(first, FRAMES) + 1
        known[first:last, [ENDS[limb], TIPS[limb]] if random.random() < 0.5 else [ENDS[limb]]] = True
