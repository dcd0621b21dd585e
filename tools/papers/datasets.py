"""Read the papers' data sets. A take is `[frame, joint, 3]`, in metres."""

import io
import pickle
import tarfile
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from followthrough.core import Floats
from followthrough.core.errors import FollowthroughError
from followthrough.core.files import read_bytes

Takes = dict[tuple[str, str], Floats]
"""By subject and name."""


class _ArraysOnly(pickle.Unpickler):
    """The usual position files hold a pickled dict. This rebuilds arrays and refuses anything else."""

    def find_class(self, module: str, name: str) -> Any:
        known = {"_reconstruct": np.empty(0).__reduce__()[0], "ndarray": np.ndarray, "dtype": np.dtype}
        if module.partition(".")[0] != "numpy" or name not in known:
            raise pickle.UnpicklingError(f"it holds {module}.{name}, which is not an array")
        return known[name]


def read_positions(path: Path) -> Takes:
    """A `data_3d_*.npz` file, in the form that VideoPose3D writes."""
    try:
        with zipfile.ZipFile(io.BytesIO(read_bytes(path))) as archive, archive.open("positions_3d.npy") as member:
            np.lib.format.read_magic(member)
            np.lib.format.read_array_header_1_0(member)
            subjects = _ArraysOnly(member, encoding="latin1").load().item()
        return {(subject, name): take for subject, takes in subjects.items() for name, take in takes.items()}
    except (zipfile.BadZipFile, KeyError, ValueError, AttributeError, EOFError, pickle.UnpicklingError) as error:
        raise FollowthroughError(f"'{path}' is not a position file ({error}). Give a data_3d_*.npz file.") from None


def read_exponential_maps(path: Path, skeleton: Path, folder: str = "") -> Takes:
    """Human3.6M as a tar archive of `S*/action_take.txt`, with its global rotation and translation zeroed."""
    try:
        table = np.loadtxt(io.BytesIO(read_bytes(skeleton)), delimiter=",", skiprows=1)
        takes = {}
        with tarfile.open(fileobj=io.BytesIO(read_bytes(path))) as archive:
            for member in archive:
                if member.name.endswith(".txt") and folder in member.name and (text := archive.extractfile(member)):
                    turns = np.loadtxt(text, delimiter=",")[:, 3:].reshape(-1, len(table), 3)
                    name = Path(member.name)
                    takes[name.parent.name, name.stem] = _pose(turns, table[:, 1].astype(int), table[:, 2:] / 1000)
    except (tarfile.TarError, ValueError, EOFError) as error:
        raise FollowthroughError(
            f"'{path}' does not hold exponential maps ({error}). Give the h3.6m archive."
        ) from None
    return takes


def _pose(turns: Floats, parents: Floats, offsets: Floats) -> Floats:
    """The usual forward kinematics, which multiplies row vectors by the rotations."""
    rotations = Rotation.from_rotvec(turns.reshape(-1, 3)).as_matrix().reshape(*turns.shape, 3)
    positions = np.zeros(turns.shape, np.float32)
    rotations[:, 0] = np.eye(3)
    for joint, parent in enumerate(parents[1:], 1):
        positions[:, joint] = positions[:, parent] + offsets[joint] @ rotations[:, parent]
        rotations[:, joint] = rotations[:, joint] @ rotations[:, parent]
    return positions
