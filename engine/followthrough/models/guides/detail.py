"""Keep the animator's detail where a finished motion is made anew, as in Vary and Loop.

Even with that motion as its guide, the model tones it down and rounds off its accents. Its answer without noise shows
what it loses, and that is added to every variant.
"""

from dataclasses import replace

import numpy as np

from ...humanoid.retarget.excerpt import Excerpt
from ..noise import Noise
from ..sampling.conditioning import Conditioning
from ..sampling.variants import Answer, VariantSampler

_LEAST_NOISE = 0.8


def keep_detail(answers: list[Answer], sampler: VariantSampler, excerpt: Excerpt) -> list[Answer]:
    given = answers[0].conditioning
    if not (given.is_finished and given.trust.any()):
        return answers
    # What the model changes to reach a pin is no loss, so it is then asked again without the pin.
    unpinned = Conditioning.of(excerpt, given.spec)
    is_pinned = (given.known != unpinned.known).any()
    plain = sampler.sample(unpinned, [0])[0] if is_pinned else sampler.likeliest(answers)
    lost = given.trust[:, None, None] * (plain.conditioning.joints - plain.joints) * ~given.known
    if given.strength is not None and not (sizes := sampler.noise().sizes).all():
        # A variant without noise would not be varied at all. It gets a little, which the seed cannot change.
        (gentle,) = sampler.sample_with(given, Noise(0, [0], np.array([_LEAST_NOISE])))
        answers = [
            one if size else replace(gentle, number=one.number) for one, size in zip(answers, sizes, strict=True)
        ]
    return [one if one.number in given.performed else replace(one, joints=one.joints + lost) for one in answers]
