"""Keep a body on the floor once it has landed. This is measured on the rig, whose legs may be squashed or stretched."""

import numpy as np

from ...core import Floats, geometry
from ...core.clip import Clip
from ...core.timing import blurred, runs
from ...humanoid.recognition.flight import CLEAR, air_time, has_landed, true_clearance
from ...humanoid.retarget.excerpt import Excerpt
from ...models.sampling.variants import Answer
from .floor import lowest

_LONGEST_HOP = 0.8  # Seconds in the air.
_SLOWEST = 1.5  # The time that a hop may take, over that of a real one of its height.
_EASE_SECONDS, _SETTLING_SECONDS = 0.04, 0.25


def keep_on_floor(batch: Clip, excerpt: Excerpt, answers: list[Answer]) -> Clip:
    """For a batch of clips: take away any height that is kept for longer than a hop."""
    if (floor := answers[0].floor) is None:
        return batch
    body, calibration, new = batch.skeleton.body, excerpt.calibration, excerpt.free.any(1)[:, None]
    heights = lowest(batch, calibration) - floor
    answered = np.stack([true_clearance(answer.on_clip_frames()) for answer in answers], 1) - floor
    landed = has_landed(np.where(new, np.minimum(answered, heights), np.inf), batch.fps)

    hover = _hover(np.maximum(heights, 0) * landed, batch.fps)
    hover *= geometry.smoothstep(np.cumsum(landed, 0) / (_SETTLING_SECONDS * batch.fps))
    lift = -np.minimum(blurred(hover, _EASE_SECONDS * batch.fps), np.maximum(heights, 0)) * new
    return batch.shifted(body.hips, calibration.from_body(lift[..., None] * geometry.Y))


def _hover(heights: Floats, fps: float) -> Floats:
    """The part of `heights[frame, variant]` that no hop explains, because it lasts too long for its size."""
    hover = _lasting(heights, round(_LONGEST_HOP * fps / 2))
    for variant, rest in enumerate((heights - hover).T):
        for hop in runs(rest > CLEAR / 4):
            if (hop.stop - hop.start) / fps > _SLOWEST * air_time(rest[hop].max()):
                hover[hop, variant] += rest[hop]
    return hover


def _lasting(values: Floats, reach: int) -> Floats:
    """`values[frame, variant]` without peaks that are at most twice `reach` frames wide: a morphological opening."""
    values = np.pad(values, ((2 * reach, 2 * reach), (0, 0)))
    for extreme in (np.min, np.max):
        values = extreme(np.lib.stride_tricks.sliding_window_view(values, 2 * reach + 1, axis=0), axis=2)
    return values
