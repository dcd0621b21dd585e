"""Keep a predicted body on the floor. This is measured on the rig, whose legs may be squashed or stretched."""

import numpy as np

from ....core import Floats, geometry
from ....core.clip import Clip
from ....core.timing import blurred, runs
from ....humanoid import standard
from ....humanoid.ground import floor_height
from ....humanoid.recognition.flight import CLEAR, air_time, has_landed, true_clearance
from ....humanoid.retarget.excerpt import Excerpt
from ....humanoid.retarget.to_body import hips_of
from ....models.sampling.variants import Answer
from .sinking import lowest

_LONGEST_HOP = 0.7  # Seconds in the air, which take a real jump 0.6 m up.
_SLOWEST = 1.5  # The time that a hop may take, over that of a real one of its height.
_STEP_SECONDS = 0.5  # A past that climbs has stood on its latest step within this time.
_PLAY, _SEATED = 0.015, (0.55, 0.75)  # Metres: of a foot over the floor, and of hips that rise from a chair.
_EASE_SECONDS, _SETTLING_SECONDS = 0.04, 0.25


def keep_on_floor(batch: Clip, excerpt: Excerpt, answers: list[Answer]) -> Clip:
    """For a batch of predictions: take away any height that is kept for longer than a hop."""
    body, calibration, new = batch.skeleton.body, excerpt.calibration, excerpt.free.any(1)[:, None]
    has_fallen = answers[0].floor is not None
    if (floor := answers[0].floor if has_fallen else _support(excerpt, answers)) is None:
        return batch
    heights = lowest(batch, calibration) - floor
    answered = np.stack([true_clearance(answer.on_clip_frames()) for answer in answers], 1) - floor
    landed = has_landed(np.where(new, np.minimum(answered, heights), np.inf), batch.fps)

    hover = _hover(np.maximum(heights, 0) * landed, batch.fps)
    hover *= geometry.smoothstep(np.cumsum(landed, 0) / (_SETTLING_SECONDS * batch.fps))
    if not has_fallen:
        # A repeat of the animator's own motion is right as it is, and a seated body may lift both feet.
        hips = calibration.to_body(hips_of(batch.positions, body))[..., 1] - floor
        hover *= geometry.ramp(hips, *_SEATED) * [not answer.replaced_by for answer in answers]
    lift = -np.minimum(blurred(hover, _EASE_SECONDS * batch.fps), np.maximum(heights, 0)) * new
    return batch.shifted(body.hips, calibration.from_body(lift[..., None] * geometry.Y))


def _support(excerpt: Excerpt, answers: list[Answer]) -> float | None:
    """The height at which the past last stood or hovered. None if something else may say where the body goes."""
    given = answers[-1].conditioning
    is_pinned = given.known[given.first :, standard.ENDS].any() and not answers[-1].replaced_by
    if not excerpt.free[-1].all() or excerpt.has_locks or given.is_directed or is_pinned:
        return None
    heights = lowest(excerpt.clip.take(slice(int(excerpt.free.any(1).argmax()))), excerpt.calibration)
    return max(floor_height(heights), float(heights[-round(_STEP_SECONDS * excerpt.clip.fps) :].min())) + _PLAY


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
