"""Keep the first variant of a blocking pass near the animator's curves, as far as the model is unsure."""

from dataclasses import replace

from ...core.geometry import GROUND, length, ramp
from ...core.timing import runs
from ...humanoid import standard
from ...humanoid.retarget.excerpt import Excerpt
from ..sampling.variants import Answer, VariantSampler

_SHARE = 0.48  # Of the model's change to the curves, where it has only lone poses to go by.
_STEP = (0.15, 0.5)  # Metres between two keys, over which the curves come to slide and the model's steps are needed.


def near_curves(answers: list[Answer], sampler: VariantSampler, excerpt: Excerpt) -> list[Answer]:
    """A lone pose does not show how fast the body moves. The model also answers the mirror image, to show its doubt."""
    given = answers[0].conditioning
    whole, sizes = given.known.all((1, 2)), sampler.noise().sizes
    if sizes.all() or given.is_finished or given.is_open or given.known[~whole, :, 1].any():
        return answers
    gaps = [
        gap
        for gap in runs(~whole)
        if gap.stop < len(whole)
        and given.trust[gap].all()
        and not (gap.start > 2 and whole[gap.start - 3 : gap.start].all())
    ]
    if not gaps:
        return answers
    flipped = replace(given, joints=standard.mirrored(given.joints), guide=standard.mirrored(given.guide))
    (mirror,) = sampler.sample(replace(flipped, directions=replace(given.directions, memory=None)), [0])
    first = answers[int(sizes.argmin())]
    own, other, joints = first.joints - given.guide, standard.mirrored(mirror.joints) - given.guide, first.joints.copy()
    for gap in gaps:
        agreement = max(2 * (own[gap] * other[gap]).sum() / ((own[gap] ** 2 + other[gap] ** 2).sum() + 1e-9), 0)
        keys = given.joints[[gap.start - 1, gap.stop], 0] - given.treadmill[[gap.start - 1, gap.stop]]
        share = _SHARE * agreement**2
        share += (1 - share) * float(ramp(length((keys[1] - keys[0]) * GROUND), *_STEP))
        joints[gap] = given.guide[gap] + share * (own[gap] + other[gap]) / 2
    return [one if size else replace(one, joints=joints) for one, size in zip(answers, sizes, strict=True)]
