"""Sample a variant again, with other noise, when its first answer has a known fault."""

import numpy as np

from ...analysis.tumbling import tumbles_unasked
from ...core.geometry import length
from ...humanoid.retarget.excerpt import Excerpt
from ...humanoid.standard import ENDS
from .variants import Answer, VariantSampler
from .window import Sampled, Window

_RETRIES, _NOISE = 4, 0.85
_MORE_NOISE = (1.3, 1.6, 2.0)
_DISTINCT = 0.16  # Metres between two variants' hands, at full variety.
_JOLT = 25.0  # Metres a second squared. A variant that whips its hands harder is worse than a dull one.


def redraw_tumbles(made: Sampled, window: Window) -> Sampled:
    """Make a window again if it starts a roll or a cartwheel that no known pose calls for."""
    if window.has_known_parts or window.conditioning.noise_time < 1 or window.conditioning.is_directed:
        return made
    for row in np.flatnonzero(tumbles_unasked(made.joints, window.known)).tolist():
        for attempt in range(1, 1 + _RETRIES):
            rows = np.array([row])
            again = window.for_rows(rows, window.noise.again(rows, np.array([attempt]), _NOISE)).sample()
            if not tumbles_unasked(again.joints, window.known)[0]:
                made.replace_row(row, again, 0)
                break
    return made


def redraw_alike(answers: list[Answer], sampler: VariantSampler, excerpt: Excerpt) -> list[Answer]:
    """Locked legs say so much about the arms that a variant can repeat the first. It then gets more noise."""
    conditioning, numbers = answers[0].conditioning, np.array(sampler.numbers)
    free = ~conditioning.known[:, ENDS[2:], 0]
    if not (excerpt.has_locks and free.any()):
        return answers
    first, answers = sampler.likeliest(answers), list(answers)
    wanted = _DISTINCT * sampler.variety * conditioning.change_kept * min(conditioning.noise_time / 0.9, 1) ** 2
    for scale in _MORE_NOISE:
        apart = np.array([length(answer.joints - first.joints)[:, ENDS[2:]][free].mean() for answer in answers])
        if len(rows := np.flatnonzero((apart < wanted) & (numbers > 0))):
            again = sampler.sample_with(conditioning, sampler.noise(numbers[rows].tolist(), scale))
            for row, answer in zip(rows, again, strict=True):
                if _jolt(answer) < max(_JOLT, _jolt(answers[row])):
                    answers[row] = answer
    return answers


def _jolt(answer: Answer) -> float:
    """The hands' largest acceleration, in metres a second squared."""
    return float(length(np.diff(answer.joints[:, ENDS[2:]], 2, axis=0)).max() * answer.conditioning.spec.fps**2)
