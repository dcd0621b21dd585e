"""Small corrections to the answer in each window. Joints are `[variant, frame, joint, 3]`."""

import numpy as np

from ...analysis.floor import lowest_point
from ...core import Floats, geometry
from ...humanoid import standard
from ...humanoid.standard import with_limb_length
from ..settings import Spec
from .window import Sampled, Window

_GIVE = 0.04  # Metres under the floor that are left for a leg to bend for.
_SEAT = 0.08  # Metres from the floor to the hips of a body that sits on it.


def low_pass(difference: Floats, spec: Spec) -> Floats:
    """Remove the tremor that a model learns from captures. At 24 fps, 98% of a swing at 3 Hz stays, and none at 12."""
    result = difference.copy()
    result[:, spec.past + 2 : -2] -= np.diff(difference[:, spec.past :], 4, axis=1) / 16
    return result


def keep_limb_lengths(made: Sampled, window: Window) -> Sampled:
    """Bend a limb that the model has shortened to reach a pin."""
    pinned = window.known[:, standard.ENDS, 0] & ~window.known[:, standard.MIDDLES, 0]
    for limb in np.flatnonzero(pinned.any(0)).tolist():
        made = made._replace(joints=with_limb_length(made.joints, limb))
    return made


def lift_from_floor(made: Sampled, window: Window) -> Sampled:
    """Raise a body that falls through the floor, unless a known pose lies as low."""
    if window.has_known_parts:
        return made
    conditioning = window.conditioning
    keys = conditioning.joints[conditioning.known.all((1, 2)) | (conditioning.noise_time < 1)][conditioning.first - 1 :]
    depth = _height(keys).min(initial=0) - _GIVE - _height(made.joints)
    lift = geometry.rounded_ramp(depth, _GIVE)
    return made._replace(joints=made.joints + lift[..., None, None] * geometry.Y)


def _height(joints: Floats) -> Floats:
    return np.minimum(lowest_point(joints), standard.hips_of(joints)[..., 1] - _SEAT)
