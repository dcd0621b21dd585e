"""Training windows for the best-of-50 benchmarks.

HumanEva-I has so little training motion that a network soon knows it by heart. So each window is mirrored, retimed
and reshaped. Every recipe sees it from the heading of its last known pose, as the product's models do.
"""

import numpy as np

from followthrough.core import Floats, geometry

from .protocols import Protocol

_SPEED, _SPREADS = 0.12, (0.03, 0.15)  # How much speed, size and amplitude vary, as shares.
_POSTURE = 0.015  # Metres.


class Windows:
    def __init__(self, protocol: Protocol, takes: list[Floats]) -> None:
        self.protocol, self.frames = protocol, protocol.past + protocol.future
        takes = [take for take in takes if len(take) > 0.6 * self.frames]
        self.poses, self.lengths = np.concatenate(takes), np.array([len(take) for take in takes])
        weights = self.lengths - self.frames / 2
        self.chances = weights / weights.sum()

    def draw(self, random: np.random.Generator, size: int, turn: float = 0.0) -> Floats:
        """`[batch, frame, channel]`. `turn` is the spread of the headings, in radians."""
        takes = random.choice(len(self.lengths), size, p=self.chances)
        lengths, firsts = self.lengths[takes], (self.lengths.cumsum() - self.lengths)[takes]
        speeds = np.minimum(np.exp(_SPEED * random.normal(size=size)), (lengths - 1.01) / self.frames)
        starts = firsts + random.uniform(0, lengths - 1 - speeds * self.frames)
        times = starts[:, None] + np.outer(speeds, np.arange(self.frames))
        before, share = times.astype(int), (times % 1).astype(np.float32)[..., None, None]
        motion = self.poses[before] * (1 - share) + self.poses[before + 1] * share
        mirror, sides = random.random(size) < 0.5, np.arange(motion.shape[2])
        sides[[*self.protocol.left, *self.protocol.right]] = [*self.protocol.right, *self.protocol.left]
        motion[mirror] = motion[mirror][:, :, sides] * np.array([-1, 1, 1], np.float32)
        mean = motion.mean(1, keepdims=True)
        scale, amplitude = (1 + spread * random.standard_normal((size, 1, 1, 1), np.float32) for spread in _SPREADS)
        motion = scale * (mean + amplitude * (motion - mean))
        motion += _POSTURE * random.standard_normal(mean.shape, np.float32)
        turns = geometry.about_axis(1, turn * random.normal(size=size)).astype(np.float32)
        return turned(motion, headings_of(self.protocol, motion) @ turns).reshape(size, self.frames, -1)


def headings_of(protocol: Protocol, windows: Floats) -> Floats:
    """`[batch, 3, 3]`: the turns that make each window's last known pose face one way, with Y up."""
    poses = windows[:, protocol.past - 1]
    left = poses[:, protocol.left[::3]].sum(1) - poses[:, protocol.right[::3]].sum(1)
    return geometry.frame(geometry.Z, left).astype(np.float32)


def turned(windows: Floats, turns: Floats) -> Floats:
    return (windows.reshape(len(windows), -1, 3) @ turns).reshape(windows.shape)
