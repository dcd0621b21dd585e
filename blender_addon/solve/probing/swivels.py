"""IK without a pole strays from its plane in a deep bend. Turning its seed about the limb's line turns the result."""

import numpy as np

from followthrough.core import Floats, geometry
from followthrough.core.geometry import cross, dot, inverse, unit

from ...rig import rotations
from ...rig.anatomy import rotations_of
from ...rig.graph import OBJECT
from ...rig.sampling import ROTATION
from ..controls.finding import RigControls
from ..controls.steps import LimbIk


def seeded(controls: RigControls) -> list[LimbIk]:
    """The limbs whose plane depends on their upper bone's control alone."""
    limbs = (step for step in controls.steps if isinstance(step, LimbIk) and step.constraint.pole is None)
    return [ik for ik in limbs if [seed.bone for seed in ik.seeds] == [ik.limb.upper]]


def swivelled(controls: RigControls, ik: LimbIk, numbers: Floats, matrices: Floats, wanted: Floats) -> Floats:
    """The seed's new rotation numbers. `numbers[frame, node, 10]` gave the `matrices`, and `wanted` is its middle."""
    node, bones = controls.graph.nodes[ik.seeds[0].node], [controls.graph.body[bone] for bone in ik.limb.bones]
    base, middle, tip = matrices[:, bones][..., :3, 3].swapaxes(0, 1)
    line = unit(tip - base)
    old, new = (cross(line, point - base) / controls.leg for point in (middle, wanted))
    angles = np.arctan2(dot(cross(old, new), line), dot(old, new) + 1e-4)
    space = rotations_of((np.eye(4) if node.parent == OBJECT else matrices[:, node.parent]) @ node.rest)
    own = numbers[:, ik.seeds[0].node, ROTATION].copy()
    turn = inverse(space) @ geometry.from_vector(line * angles[:, None]) @ space
    turned = turn @ rotations.from_numbers(own, node.mode)
    if not node.open_rotation.all():
        turned = rotations.within_locks(turned, own, node.mode, node.open_rotation)
    size = 4 - node.is_euler
    own[:, :size] = rotations.to_numbers(turned, node.mode, own[0, :size])
    return own
