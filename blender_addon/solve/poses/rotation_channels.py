"""The controls' new rotations and locations as the numbers of their channels."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from followthrough.core import Floats, Mask
from followthrough.core.errors import FollowthroughError
from followthrough.core.timing import runs

from ...data.channels import Channels
from ...rig import rotations
from ...rig.graph import OBJECT, Node
from ...rig.sampling import ROTATION

Changes = dict[int, tuple[Floats, Mask]]
"""By node: its values, `[variant, frame, ...]`, and the frames in which they are new."""


def to_channels(nodes: Sequence[Node], old: Floats, turns: Changes, places: Changes, first_frame: int) -> Channels:
    """Frames that get no key hold the `old[frame, node, 10]` numbers, which the new ones continue."""
    alike = defaultdict(list)
    for member, (_, frames) in turns.items():
        alike[nodes[member].mode, frames.tobytes()].append(member)
    rows = []
    for (mode, _), members in alike.items():
        frames, size = turns[members[0]][1], 4 - nodes[members[0]].is_euler
        wanted = np.stack([turns[member][0] for member in members]).transpose(2, 1, 0, 3, 4)
        numbers, breaks = _continued(wanted, old[:, members, ROTATION][..., :size], mode, frames)
        for column, node in enumerate(nodes[member] for member in members):
            for axis in range(size) if size == 4 else np.flatnonzero(node.open_rotation).tolist():
                channel = node.channel(node.rotation_property, axis)
                rows.append((channel, frames, numbers[:, :, column, axis].T, breaks[:, :, column].T))
    for member, (locations, frames) in places.items():
        node, never = nodes[member], np.zeros(locations.shape[:2], bool)
        for axis in np.flatnonzero(node.open_location).tolist():
            rows.append((node.channel("location", axis), frames, locations[..., axis], never))
    if not rows:
        rig = nodes[OBJECT].name
        raise FollowthroughError(
            f"Every channel of '{rig}' that would get keys is locked or driven, or hidden. Unlock or show them."
        )
    names, keyed, values, jumps = zip(*rows, strict=True)
    return Channels(names, first_frame, np.array(keyed), np.stack(values, 1).astype(np.float32), np.stack(jumps, 1))


def _continued(wanted: Floats, old: Floats, mode: str, frames: Mask) -> tuple[Floats, Mask]:
    """`wanted` is `[frame, variant, node, 3, 3]`, and `old` `[frame, node, number]`."""
    numbers = np.repeat(old[:, None], wanted.shape[1], axis=1)
    breaks = np.zeros(numbers.shape[:3], bool)
    for run in runs(frames):
        numbers[run] = rotations.to_numbers(wanted[run], mode, old[run.start - 1])
        if run.stop < len(frames):
            breaks[run.stop - 1] = rotations.far_apart(numbers[run.stop - 1], old[run.stop], mode)
    return numbers, breaks
