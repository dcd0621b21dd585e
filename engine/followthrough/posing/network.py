"""A small network that guesses a whole pose of the standard body from its handles.

A handle that is not held still says where its part was, so the body moves no more than it has to.
"""

from functools import cache
from zipfile import BadZipFile

import numpy as np

from ..core import Floats, Mask
from ..core.errors import FollowthroughError
from ..core.files import weights_folder
from ..core.geometry import GROUND, X, Y, frame, inverse, length
from ..humanoid import standard
from ..models.inputs import mlp

FILE = weights_folder() / "poser.npz"
HANDLES, HIPS = 6, 5
"""The feet, the hands and the head, in the order of `Part`, and then the hips."""
HEADS = 9
"""The first gives the likeliest pose, and each other one a way to meet the same handles."""
_FEATURES = 7 * HANDLES + HANDLES * (HANDLES - 1) // 2 + 3
SHAPES = mlp.shapes(256, _FEATURES, HEADS * 3 * standard.JOINTS) | {"linear": (3 * standard.JOINTS, _FEATURES)}
_FREE_SHARE = 0.1  # A free handle's weight in the centre, against a held one's.


def handles_of(joints: Floats) -> Floats:
    """`[..., handle, 3]`."""
    return np.concatenate(
        [joints[..., [*standard.ENDS, standard.J.NECK], :], standard.hips_of(joints)[..., None, :]], -2
    )


def features_of(handles: Floats, held: Mask) -> tuple[Floats, Floats, Floats]:
    """For `[batch, handle, ...]` over a floor at 0, from a body that faced +Z. Also the answer's origin and axes."""
    weights = np.where(held, 1, _FREE_SHARE)[..., None]
    origin = (handles * weights).sum(1, keepdims=True) / weights.sum(1, keepdims=True) * GROUND + 0.8 * Y
    # Two held feet or hands say where the body's left is, so the network need not learn every heading.
    across = ((handles[:, 0:4:2] - handles[:, 1:4:2]) * (held[:, 0:4:2] & held[:, 1:4:2])[..., None]).sum(1)
    axes = frame(Y, across + 0.25 * X)
    places, pairs = 2 * (handles - origin) @ axes, np.triu_indices(HANDLES, 1)
    columns = [(places * mask[..., None]).reshape(len(held), -1) for mask in (held, ~held)]
    columns += [length(places[:, pairs[0]] - places[:, pairs[1]]) - 1.5, axes[:, 0, ::2], held, np.ones((len(held), 1))]
    return np.hstack(columns, dtype=np.float32), origin, axes


def answers_of(weights: mlp.Weights, features: Floats) -> Floats:
    """`[batch, head, joint, 3]`, from the origin. It runs in NumPy and in PyTorch."""
    state = mlp.normalised(mlp.encode(weights, features))
    heads = 0.15 * (state @ weights["output"].T).reshape(len(features), HEADS, -1, 3)
    return heads + 0.3 * (features @ weights["linear"].T).reshape(len(features), 1, -1, 3)


def guesses(handles: Floats, held: Mask) -> Floats:
    """`[batch, head, joint, 3]`."""
    features, origin, axes = features_of(handles, np.broadcast_to(held, handles.shape[:2]))
    return answers_of(_weights(), features) @ inverse(axes)[:, None] + origin[:, None]


@cache
def _weights() -> mlp.Weights:
    try:
        with np.load(FILE, allow_pickle=False) as stored:
            return {name: stored[name].astype(np.float32).reshape(shape) for name, shape in SHAPES.items()}
    except (OSError, ValueError, KeyError, EOFError, BadZipFile):
        raise FollowthroughError("The file for Pose is damaged. Install Followthrough again.") from None
