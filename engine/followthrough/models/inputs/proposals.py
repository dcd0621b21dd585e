"""The proposal network: a small MLP that gives eight different futures for one past.

Each true future is learnt only by the head that already comes nearest to it (multiple-choice learning; Lee and
others, 2016), so the heads spread over what may happen. Head 0 also learns from every future how much a body moves.
A proposal is the guide for one variant, and TransLinear adds the noise, the memory and the contacts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import Floats, Ints
from ...core.geometry import length, unit
from ...humanoid.root_space import RootSpace
from ...humanoid.standard import JOINTS
from . import mlp
from .features import FADES, from_channels, to_channels

COUNT, WAVES = 8, 16
LAGS = np.array([0, 1, 2, 4, 7, 11, 16, 22, 29, 36])
"""It sees the poses so many frames before the last known one."""
LOW_SPEEDS = 4e-5 * 2.0 ** np.arange(7)
"""Metres a frame. The last features say how near the past's mean joint speed is to each. The poses alone would not tell
a keyed idle, which goes on breathing, from a captured person who stands and may soon move: both are nearly still."""
STILLNESS = slice(-len(LOW_SPEEDS), None)
"""Those features. Only head 0 sees them, or every variant after an idle would be that idle."""
_FEATURES = len(LAGS) * 3 * JOINTS + 2 * (len(LAGS) - 1) + len(LOW_SPEEDS)
ROOT_SPEED = slice(3 * JOINTS, 3 * JOINTS + 3)
"""The features with the root's last step, which the plain fill carries on."""
_RISE = 6.0  # Frames.
_HEAD_SCALE = 8  # The heads' own weights start small, like the others, but must soon tell them apart.
_DRAWN_SPREAD = 1.1
UNITS = np.repeat(np.array([0.45] + [0.15] * (JOINTS - 1), np.float32), 3)
"""Metres in one unit of each channel of the output."""


def shapes(width: int) -> mlp.Shapes:
    """A width of 0 means that there is no network."""
    heads: mlp.Shapes = dict.fromkeys(("gate", "value", "merge"), (width, width))
    heads |= dict.fromkeys(("head_gate", "head_value", "head_state"), (COUNT, width))
    return mlp.shapes(width, _FEATURES, WAVES * 3 * JOINTS) | heads if width else {}


@dataclass(frozen=True)
class Pasts:
    """Each is in the root space of its last pose."""

    poses: Floats
    """`[past, lag, joint, 3]`."""
    lags: Ints
    """`[past, lag]`: as `LAGS`, but no further back than the past goes."""

    def features(self) -> Floats:
        channels, lags = to_channels(self.poses), self.lags[:, 1:].astype(np.float32)
        speeds = (channels[:, :1] - channels[:, 1:]) * (16 / np.maximum(lags, 1) ** 0.75)[..., None]
        parts = [3 * channels[:, 0], speeds.reshape(len(lags), -1), 2.0 * (lags == LAGS[1:]), np.log1p(lags) / 2]
        speed = length(np.diff(self.poses, axis=1)).mean(2).sum(1) / np.maximum(lags[:, -1], 1)
        octaves = np.log2((speed[:, None] + 1e-9) / LOW_SPEEDS)
        return np.concatenate([*parts, 4 * np.exp(-(octaves**2))], axis=1, dtype=np.float32)

    def plain_fill(self, since: Ints) -> Floats:
        """`[past, frame, channel]`: what `Fill.around` gives so many frames later."""
        last, before = to_channels(self.poses[:, :2])[:, :, None].swapaxes(0, 1)
        return last + (last - before) * (FADES * (1 - np.exp(-since[:, None] / FADES))).astype(np.float32)


def waves(since: Ints, future: int) -> Floats:
    """`[frame, wave]`: the cosines that the network weights, which rise from nothing at the last known pose."""
    numbers, since = np.arange(WAVES), since[:, None]
    cosines = np.cos(np.pi * numbers * since / future) / (1 + numbers) ** 0.8
    return (cosines * (1 - np.exp(-since / _RISE))).astype(np.float32)


def decode(weights: mlp.Weights, state: Any, heads: Any) -> Any:
    """`[past, head, wave, channel]`: the weights of the waves, for the numbers in `heads[past, head]`."""
    level = mlp.normalised(state)
    gate, value, shift = (_HEAD_SCALE * weights[f"head_{name}"][heads] for name in ("gate", "value", "state"))
    gate, value = gate + (level @ weights["gate"].T)[:, None], value + (level @ weights["value"].T)[:, None]
    state = state[:, None] + shift + mlp.gated(gate, value) @ weights["merge"].T
    return (state.reshape(-1, state.shape[2]) @ weights["output"].T).reshape(*state.shape[:2], -1, 3 * JOINTS)


def drawn_heads(weights: mlp.Weights, randoms: Sequence[np.random.Generator]) -> mlp.Weights:
    """The weights, with one more head for each generator: a random mix of the later heads, as bold as they are."""
    mixes = np.array([random.standard_normal(COUNT - 1) for random in randoms]).reshape(-1, COUNT - 1)
    mixes = _DRAWN_SPREAD * unit(mixes - mixes.mean(1, keepdims=True)) + 1 / (COUNT - 1)
    heads = {name: own for name, own in weights.items() if name.startswith("head_")}
    return {**weights, **{name: np.vstack([own, mixes @ own[1:]], dtype=np.float32) for name, own in heads.items()}}


def last_poses(past: Floats) -> tuple[Floats, Ints]:
    """From `[..., frame, joint, 3]`: the poses that the network sees, and their lags."""
    lags = np.minimum(LAGS, past.shape[-3] - 1)
    return past[..., -1 - lags, :, :], lags


def propose(weights: mlp.Weights, poses: Floats, lags: Ints, future: int) -> Floats:
    """`[past, head, 1 + future, joint, 3]`, from the last known pose on. The arguments are from `last_poses`."""
    space, since = RootSpace.of(poses[:, 0]), np.arange(future + 1)
    pasts = Pasts(space.enter(poses), np.broadcast_to(lags, poses.shape[:2]))
    features, heads = pasts.features(), np.arange(len(weights["head_state"]))[None]
    first = decode(weights, mlp.encode(weights, features), heads[:, :1])
    features[:, STILLNESS] = 0
    amounts = np.concatenate([first, decode(weights, mlp.encode(weights, features), heads[:, 1:])], axis=1)
    channels = pasts.plain_fill(since)[:, None] + waves(since, future) @ amounts * UNITS
    joints = space.leave(from_channels(channels.reshape(len(poses), -1, 3 * JOINTS)))
    return joints.reshape(len(poses), heads.size, -1, JOINTS, 3)
