"""A small network that tells from the poses alone how a body is supported, since a tracker's root cannot be trusted."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ..core import Floats, geometry
from ..core.files import weights_folder
from ..core.timing import blurred, resample
from ..humanoid import standard
from ..models.onnx_sessions import open_network

FILE = weights_folder() / "support.onnx"
FPS = 24
JOINTS = [*range(standard.J.L_HAND)]
POINTS = [standard.ENDS[0], standard.TIPS[0], standard.ENDS[1], standard.TIPS[1]]
"""Each ankle and toe."""
FEATURES, OUTPUTS = 6 * len(JOINTS), len(POINTS) + 6
TILT_UNIT, HEIGHT_UNIT = 0.05, 0.1  # Radians and metres.


@dataclass(frozen=True)
class Support:
    """Arrays begin with the frame."""

    contacts: Floats
    """`[foot, 2]`: the chance that an ankle or a toe is planted."""
    velocity: Floats
    """Of the hips, in metres a second."""
    up: Floats
    """How the true vertical leans from Y, as a level vector."""
    height: Floats
    """Of the body's lowest point over its floor."""

    @classmethod
    def of(cls, joints: Floats, fps: float) -> "Support":
        """For the standard body's `[frame, joint, 3]`."""
        steady = blurred(joints, 0.4 * fps / FPS, keep_slope=True) if fps > 1.5 * FPS else joints
        times = np.arange(0, max(len(joints) - 1 + fps / FPS, 2), fps / FPS)
        features, headings = features_of(resample(steady, times))
        ((answer,),) = _session().run(None, {"features": features[None]})
        logits, velocity, up, height = np.split(answer, [4, 7, 9], 1)
        vectors = (geometry.rotate(headings, one) for one in (velocity, np.insert(up, 1, 0, 1) * TILT_UNIT))
        parts = (1 + np.tanh(logits / 2)).reshape(-1, 2, 2) / 2, *vectors, height[:, 0] * HEIGHT_UNIT
        contacts, *others = (resample(part, np.arange(len(joints)) * FPS / fps) for part in parts)
        return cls(contacts.clip(0, 1), *others)


def features_of(joints: Floats) -> tuple[Floats, Floats]:
    """`[frame, FEATURES]`, which know nothing of where the root is. Also the headings from which they are seen."""
    poses = joints[:, JOINTS] - standard.hips_of(joints)[:, None]
    headings = standard.heading_of(blurred(poses, 2.0))
    parts = (2.5 * poses, 20 * np.gradient(poses, axis=0))
    return np.hstack([(part @ headings).reshape(len(joints), -1) for part in parts], dtype=np.float32), headings


@cache
def _session() -> Any:
    damaged = "A file for Clean Up is damaged. Install Followthrough again."
    return open_network(FILE, "Clean Up needs ONNX Runtime.", damaged)
