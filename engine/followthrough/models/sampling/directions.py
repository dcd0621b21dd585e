"""What the animator says about the new motion beyond poses, and the same in the model's terms."""

from dataclasses import dataclass, replace

import numpy as np

from ...analysis import cycles
from ...analysis.floor import floor_height, lowest_point
from ...analysis.travel import travelling
from ...core import Floats, geometry
from ...core.clip import Clip
from ...core.timing import at_rate
from ...humanoid.retarget.excerpt import Excerpt
from ...humanoid.retarget.to_body import calibrate, read_joints
from ..inputs import optional
from ..settings import Spec

REFERENCE_SECONDS = 20
"""How much of an action to move like is used."""


@dataclass(frozen=True)
class Cue:
    """What a prompt says of the root, until the next cue."""

    start: int
    """The last frame before it."""
    velocity: Floats | None = None
    """`[3]`: metres a second, as seen from the body."""
    turn: float = 0.0
    """Radians to the left in each second."""
    vector: Floats | None = None
    """A sentence for the text input of a model that has learnt captions."""


@dataclass(frozen=True)
class Directions:
    """Frames are those of the whole clip."""

    cues: tuple[Cue, ...] = ()
    like: Clip | None = None
    """An action whose manner the motion takes."""
    facing: Floats | None = None
    gaze: Floats | None = None
    """`[frame, 3]`: where the body and the face point. Zero asks for nothing. Only a model with goals sees them."""
    keeps_course: bool = False
    """Whether every variant of a walk goes on along the same line, as it must on stairs."""

    @property
    def say_what_happens(self) -> bool:
        return bool(self.cues) or self.like is not None


@dataclass(frozen=True)
class ModelDirections:
    """Frames are the model's."""

    cues: tuple[Cue, ...]
    memory: Floats | None
    reference: Floats | None
    """`[frame, joint, 3]`: the action to move like, travelling over a floor at zero."""
    goals: Floats
    """`[frame, 2, 3]`: facing and gaze."""
    keeps_course: bool

    @classmethod
    def of(
        cls, directions: Directions, excerpt: Excerpt, spec: Spec, frames: Floats, turns: Floats
    ) -> "ModelDirections":
        """`frames` and `turns` are the conditioning's `model_frames` and `turns`."""
        starts = (frames[np.clip(cue.start - excerpt.span.start, 0, len(frames) - 1)] for cue in directions.cues)
        cues = tuple(replace(cue, start=round(start)) for cue, start in zip(directions.cues, starts, strict=True))
        reference, memory = (
            excerpt.cache.call(reference_of, directions.like, spec.fps) if directions.like else None,
            None,
        )
        if "memory" in spec.inputs and (reference is not None or not cues):  # The own past would work against a prompt.
            past, fps = (excerpt.long_past, excerpt.clip.fps) if reference is None else (reference, spec.fps)
            memory = excerpt.cache.call(_memory, past, fps, reference is not None)
        goals = np.zeros((len(turns), 2, 3))
        for column, given in enumerate((directions.facing, directions.gaze)):
            if given is not None and "goals" in spec.inputs:
                rows = np.flatnonzero(given[excerpt.span].any(1))
                wanted = geometry.unit(excerpt.calibration.to_body(given[excerpt.span][rows]))
                goals[frames[rows].round().astype(int), column] = wanted
        return cls(cues, memory, reference, goals @ geometry.inverse(turns), directions.keeps_course)

    def cue_after(self, frame: int) -> Cue | None:
        return next((cue for cue in reversed(self.cues) if cue.start <= frame), None)


def _memory(joints: Floats, fps: float, is_reference: bool) -> Floats | None:
    if (chosen := optional.memory_frames(len(joints), fps)) is None:
        return None
    return optional.memory_features(travelling(joints, fps)[None, chosen], np.array([is_reference]))


def reference_of(like: Clip, fps: int) -> Floats:
    """`[frame, joint, 3]`: an action to move like, travelling over a floor at zero."""
    joints = at_rate(read_joints(like, calibrate(like)), like.fps, fps)
    if (rounds := cycles.repeated(joints, fps)) is not None:
        joints = rounds
    if len(joints) < fps:  # A pose, or hardly more.
        joints = joints[np.minimum(np.arange(2 * fps), len(joints) - 1)]
    return travelling(joints, fps) - floor_height(lowest_point(joints)) * geometry.Y
