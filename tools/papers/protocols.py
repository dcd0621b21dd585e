"""The diffusion papers' benchmarks: the best of 50 samples on HumanEva-I and on Human3.6M's position files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist, pdist

from followthrough.core import Floats
from followthrough.core.errors import FollowthroughError

from .datasets import read_positions

SAMPLES = 50
MEASURES = ("APD", "ADE", "FDE", "MMADE", "MMFDE")
_SIMILAR = 0.5


@dataclass(frozen=True)
class Protocol:
    """Joint numbers count after the root is dropped. Z is up."""

    past: int
    future: int
    joints: tuple[int, ...]
    """The file's joints that are used; the first is the root."""
    parents: tuple[int, ...]
    """Of each joint after the root, which is -1."""
    left: tuple[int, ...]
    right: tuple[int, ...]
    """Each side's hip comes first."""
    training: tuple[str, ...]
    test: tuple[str, ...]
    dropped: tuple[tuple[str, str], ...]
    published: dict[str, tuple[float, ...]]
    recipe_suffix: str = ""
    modulation: float = 1.0
    """HumanMAC's modulation ratio."""

    def read(self, path: Path, validate: bool) -> tuple[list[Floats], Floats, int]:
        """The training takes, some windows, and how many of those, from the first, are to be predicted.

        To `validate`, the test set is left alone. The held-out windows are then too few for MMADE and MMFDE to find
        similar poses in other takes, so the training windows follow them.
        """
        takes = {key: take for key, take in sorted(read_positions(path).items()) if key not in self.dropped}
        if not all(any(subject == key[0] for key in takes) for subject in self.training + self.test):
            raise FollowthroughError(f"'{path}' lacks some of {', '.join(self.training + self.test)}. Check the file.")
        training, test = (
            [take[:, self.joints[1:]] - take[:, :1] for (subject, _), take in takes.items() if subject in subjects]
            for subjects in (self.training, self.test)
        )
        if not validate:
            return training, (windows := self.windows_of(test, self.past)), len(windows)
        # Each performer does each action once, so the end of a take stands for a take that was never seen.
        frames = self.past + self.future
        cuts = [len(take) - max(len(take) // 4, 3 * frames // 2) * (len(take) >= 3 * frames) for take in training]
        held = self.windows_of([take[cut:] for take, cut in zip(training, cuts, strict=True)], self.past // 3)
        training = [take[:cut] for take, cut in zip(training, cuts, strict=True)]
        return training, np.concatenate([held, self.windows_of(training, self.past)]), len(held)

    def windows_of(self, takes: list[Floats], stride: int) -> Floats:
        frames = self.past + self.future
        return np.array([take[at : at + frames] for take in takes for at in range(0, len(take) - frames, stride)])

    def measure(self, windows: Floats, samples: dict[int, Floats]) -> Floats:
        """`[window, measure]`, from `samples[window]` of `[sample, future frame, joint, 3]`.

        Distances are over the whole pose. Windows without samples count only as futures of similar poses.
        """
        poses = windows.reshape(*windows.shape[:2], -1)
        futures, rows = poses[:, self.past :], []
        for index, made in samples.items():
            made = made.reshape(len(made), self.future, -1)
            similar = np.flatnonzero(cdist(poses[index, None, self.past - 1], poses[:, self.past - 1])[0] < _SIMILAR)
            distances = np.array([cdist(futures[similar, frame], made[:, frame]) for frame in range(self.future)])
            average, final, own = distances.mean(0).min(1), distances[-1].min(1), similar == index
            spread = pdist(made.reshape(len(made), -1)).mean() if len(made) > 1 else 0
            rows.append([spread, average[own].item(), final[own].item(), average.mean(), final.mean()])
        return np.array(rows)

    def held_pose(self, windows: Floats, chosen: range) -> Floats:
        held = windows[:, None, [self.past - 1] * self.future]
        return self.measure(windows, {index: held[index] for index in chosen}).mean(0)


PROTOCOLS = {
    "humaneva": Protocol(
        past=15,
        future=60,
        joints=tuple(range(15)),
        parents=(-1, 0, 1, 2, 0, 4, 5, -1, 7, 8, -1, 10, 11, 0),
        left=(7, 8, 9, 1, 2, 3),
        right=(10, 11, 12, 4, 5, 6),
        training=("Train/S1", "Train/S2", "Train/S3"),
        test=("Validate/S1", "Validate/S2", "Validate/S3"),
        dropped=(
            ("Train/S3", "Walking 1 chunk0"),
            ("Train/S3", "Walking 1 chunk2"),
            ("Validate/S3", "Walking 1 chunk4"),
        ),
        published={
            "HumanMAC": (6.554, 0.209, 0.223, 0.342, 0.335),
            "MotionWavelet": (4.171, 0.235, 0.213, 0.304, 0.280),
        },
        recipe_suffix="-humaneva",
        modulation=0.5,
    ),
    "h36m": Protocol(
        past=25,
        future=100,
        joints=(0, 1, 2, 3, 6, 7, 8, 12, 13, 14, 15, 17, 18, 19, 25, 26, 27),
        parents=(-1, 0, 1, -1, 3, 4, -1, 6, 7, 8, 7, 10, 11, 7, 13, 14),
        left=(3, 4, 5, 10, 11, 12),
        right=(0, 1, 2, 13, 14, 15),
        training=("S1", "S5", "S6", "S7", "S8"),
        test=("S9", "S11"),
        dropped=(),
        published={
            "HumanMAC": (6.301, 0.369, 0.480, 0.509, 0.545),
            "MotionWavelet": (6.506, 0.376, 0.408, 0.466, 0.443),
        },
    ),
}
