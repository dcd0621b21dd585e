"""The loss of our recipe: distances in world space, as the product is judged."""

import torch
from torch import Tensor

from ...humanoid.standard import BASES, ENDS, HINGES, JOINTS, MIDDLES, TIPS, J

_BLOCK = 12  # Frames over which speeds are averaged.
_PACE_QUANTILE, _STILL = 0.84, 0.001  # The second is in metres a frame.
_JOINT_WEIGHTS = torch.ones(JOINTS)
_JOINT_WEIGHTS[HINGES + TIPS[2:]] = 0.5
_JOINT_WEIGHTS /= _JOINT_WEIGHTS.sum()
_BONE_STARTS, _BONE_ENDS = BASES + MIDDLES + ENDS[:2], MIDDLES + ENDS + TIPS[:2]


def motion_error(joints: Tensor, truth: Tensor, weights: Tensor, speed_weights: Tensor, stride: int = 1) -> Tensor:
    """`[batch]`. Joints are `[batch, 1 + frame, joint, 3]`, from the anchor on; `weights` is `[batch, frame]`.

    `speed_weights` is `[batch]`: how much it matters that the body moves as much as the true one.
    With a `stride` of 2, only every second frame is given.
    """
    # With coordinates ahead of joints, each length is a sum of whole rows, which is far quicker.
    joints, truth = joints.transpose(2, 3).contiguous(), truth.transpose(2, 3).contiguous()
    error = joints - truth
    position = _length(error[:, 1:]) @ _JOINT_WEIGHTS.to(error)
    velocity = _length(error.diff(dim=1)) @ _JOINT_WEIGHTS.to(error)
    # An unsure model averages its guesses. The average of two steps slides, and that of two swings is short.
    slide = (_slower_toe(joints) - _slower_toe(truth)).relu()
    stretch = (_bone_lengths(joints) - _bone_lengths(truth)).abs().mean(-1)
    per_frame = position + (3 * velocity + 1.5 * slide) / stride + 0.5 * stretch
    per_frame += speed_weights[:, None] * _speed_loss(joints, truth, stride)
    # Short gaps have few frames to learn from; the root lets them count for more, but not equally.
    return (per_frame * weights).sum(1) / (weights.sum(1).clamp(min=1) * weights.shape[1]).sqrt()


def pace_error(joints: Tensor, truth: Tensor, weights: Tensor, stride: int) -> Tensor:
    """How many times too slow or too quick the whole body is, as a logarithm. The arguments are as above.

    Metres would hardly count a body that stays still where the true one begins to gesture. This is least for a speed
    that `_PACE_QUANTILE` of the true futures stay under. The markers and short spans of time are left out, because
    flapping hands would be the cheapest way to that speed.
    """
    errors = []
    for span in (_BLOCK // 2, _BLOCK):
        every = span // stride
        moves = (_moves(motion[:, :, : J.L_TOE].transpose(2, 3), every) for motion in (joints, truth))
        made, true = ((move.mean(-1) * weights[:, every - 1 :]).mean(1) / span for move in moves)
        lack = ((true + _STILL) / (made + _STILL)).log()
        errors.append(torch.maximum(_PACE_QUANTILE * lack, (_PACE_QUANTILE - 1) * lack))
    return torch.stack(errors).mean()


def _speed_loss(joints: Tensor, truth: Tensor, stride: int) -> Tensor:
    """`[batch, frame]`: how far each joint's speed is from the true one, whatever its direction and phase.

    Distances alone are least for a body that freezes as soon as the future is unsure. Speeds are
    compared over two time spans, so that trembling cannot pass for movement.
    """
    speeds = []
    for motion in (joints, truth):
        motion = motion[:, :: 2 // stride]
        tracks = torch.cat([motion[..., :1], motion[..., 1:] - motion[..., :1]], dim=-1)
        quick, slow = _moves(tracks, 1) / 2, _moves(tracks, 3) / 6
        slow = torch.cat([slow[:, :1], slow, slow[:, -1:]], dim=1)
        speeds.append(torch.stack([quick, slow]).unflatten(2, (-1, _BLOCK // 2)).mean(3))
    lack = speeds[1] - speeds[0]
    per_block = torch.maximum(3.5 * lack, -1.5 * lack).sum(0) @ _JOINT_WEIGHTS.to(lack)
    return per_block.repeat_interleave(_BLOCK // stride, dim=1)


def _moves(tracks: Tensor, span: int) -> Tensor:
    """`[batch, frame, joint]`: how far each joint gets in so many frames, from every frame.

    If the spans lay end to end, a network would learn to dart to and fro between their ends.
    """
    return _length(tracks[:, span:] - tracks[:, :-span])


def _length(vectors: Tensor) -> Tensor:
    return ((vectors * vectors).sum(2) + 1e-8).sqrt()


def _slower_toe(joints: Tensor) -> Tensor:
    return _length(joints[:, :, ::2, TIPS[0] : TIPS[1] + 1].diff(dim=1)).amin(-1)


def _bone_lengths(joints: Tensor) -> Tensor:
    incidence = torch.eye(JOINTS)[:, _BONE_ENDS] - torch.eye(JOINTS)[:, _BONE_STARTS]
    return _length(joints[:, 1:] @ incidence.to(joints))
