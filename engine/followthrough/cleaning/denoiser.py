"""A small network that knows how joints move together, and so tells tremor and drift from motion.

It sees the standard body, `[frame, joint, 3]`, at any of `RATES`, and predicts its difference from a blur.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ..analysis.floor import floor_height, lowest_point
from ..core import Floats, geometry
from ..core.files import weights_folder
from ..core.timing import blurred
from ..humanoid import standard
from ..models.onnx_sessions import open_network

FILE = weights_folder() / "denoiser.onnx"
RATES = (20.0, 41.0)
CHANNELS = 3 * standard.JOINTS
FEATURES = 3 * CHANNELS + 3
_UNIT = 1 / 30  # Metres in one unit of difference.
_BLUR, _HEADING_BLUR = 1.2, 3.0  # Frames.


@dataclass(frozen=True)
class Spoilt:
    """A motion as the network sees it."""

    features: Floats
    """`[frame, FEATURES]`. They begin with the difference from the blur."""
    blur: Floats
    headings: Floats

    @classmethod
    def of(cls, joints: Floats, tremor: Floats, fps: float) -> "Spoilt":
        """`tremor` is `[frame, 2]`: its deviation in a bone's radians, and in the root's metres."""
        blur, steady = (blurred(joints, frames, keep_slope=True) for frames in (_BLUR, _HEADING_BLUR))
        headings, floor = standard.heading_of(steady), floor_height(lowest_point(blur))
        pose = blur - steady[:, :1] * geometry.GROUND - (floor + 0.9) * geometry.Y
        parts = ((joints - blur) / _UNIT, 2 * pose, 15 * np.gradient(blur, axis=0))
        columns = [(part @ headings).reshape(len(joints), -1) for part in parts]
        columns += [tremor * [40, 60], np.full((len(joints), 1), np.log2(fps / 24))]
        return cls(np.concatenate(columns, 1, dtype=np.float32), blur, headings)

    def difference(self, joints: Floats) -> Floats:
        """`[frame, CHANNELS]`: what the network should predict for these joints."""
        return ((joints - self.blur) @ self.headings / _UNIT).reshape(len(joints), -1).astype(np.float32)


def denoised(joints: Floats, tremor: Floats, fps: float) -> Floats:
    """The mean of the answers for the motion and for its mirror image."""
    return (_answer(joints, tremor, fps) + standard.mirrored(_answer(standard.mirrored(joints), tremor, fps))) / 2


def _answer(joints: Floats, tremor: Floats, fps: float) -> Floats:
    spoilt = Spoilt.of(joints, tremor, fps)
    (difference,) = _session().run(None, {"features": spoilt.features[None]})
    return spoilt.blur + _UNIT * difference.reshape(joints.shape) @ geometry.inverse(spoilt.headings)


@cache
def _session() -> Any:
    damaged = "The file for Clean Up is damaged. Install Followthrough again."
    return open_network(FILE, "Clean Up needs ONNX Runtime.", damaged)
