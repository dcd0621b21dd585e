"""Clean up a BVH file's channels one section at a time, so that memory does not grow with the take."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .. import pipeline
from ..bvh.content import Bvh
from ..bvh.rows import Rows
from ..cleaning.damage import Damage
from ..core import Mask
from ..humanoid.finding import slots
from ..humanoid.finding.skeleton import HumanoidSkeleton
from ..models.backends.runtime import Model
from ..request import Controls, Request
from ..tasks.clean_up import CleanUp
from .chunks import Recording


def clean_up(
    model: Model,
    recording: Recording,
    corrections: slots.Picks,
    task: CleanUp,
    controls: Controls,
    progress: Callable[[float], None],
) -> tuple[list[Rows], Mask]:
    """The whole file's frames for each variant, and the marks as `Result.mended`."""
    header, count = recording.header, len(recording.rows)
    marks = np.zeros((count, len(Damage), 2), bool)
    own = recording.part(np.arange(task.start, task.end + 1)).values
    variants = [own, *(own.copy() for _ in range(controls.variants - 1))]
    poses = _with_zeros(recording.part(np.linspace(task.start, task.end, 4).astype(int))).clip()
    humanoid, sections = HumanoidSkeleton.in_clip(poses, corrections), task.sections(header.fps, len(header.channels))
    lead = None
    for number, section in enumerate(sections):
        progress(number / len(sections))
        first, stop = section.context(header.fps)
        part = recording.part(np.arange(first, min(stop, count)))
        clip, part = humanoid.reduce(part.clip()), _with_zeros(part)
        request = Request(replace(section.shifted(-first), lead=lead), clip, controls, first)
        result = pipeline.run(model, request)
        assert result.mended is not None
        frames = np.arange(section.start + bool(number), section.end + 1)
        marks[frames] = result.mended[frames - first]
        for values, made in zip(variants, result.variants, strict=False):
            values[frames - task.start] = part.with_clip(humanoid.expand(made)).values[frames - first]
        if section is not sections[-1]:
            lead = result.variants[0].take(np.arange(sections[number + 1].start, section.end) - first)
    before, after = recording.rows.between(0, task.start), recording.rows.between(task.end + 1, count)
    return [before + Rows((values,)) + after for values in variants], marks


def _with_zeros(part: Bvh) -> Bvh:
    return replace(part, values=np.nan_to_num(part.values))
