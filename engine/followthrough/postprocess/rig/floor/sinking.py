"""Keep the rig's trunk, knees and arms out of the floor. The feet are left to planting, which bends the legs.

The standard body may be clear of the floor where a rig with a long trunk or long arms is not.
Heights are in metres of the standard body.
"""

import numpy as np

from ....core import Floats, Mask, geometry
from ....core.body_map import ARMS, Part
from ....core.clip import Clip
from ....core.geometry import GROUND, Y, length, unit
from ....core.timing import blurred, distance_to
from ....humanoid.retarget import ik
from ....humanoid.retarget.excerpt import Excerpt
from ....humanoid.retarget.to_body import Calibration
from ....models.sampling.variants import Answer
from .planting import soles

_THICKNESS = 0.05  # Metres from a joint to the skin. The skin may give by half of that.
_HEAD_THICKNESS = 0.2  # As a share of the width of the shoulders.
_STEEP = (0.6, 0.9)  # An upper arm's drop over its length.
_EASE_SECONDS = 0.04


def keep_above_floor(batch: Clip, excerpt: Excerpt, answers: list[Answer]) -> Clip:
    """For a batch of clips. A joint may go as low as the animator has put it, or its twin on the other side."""
    body, calibration, own = batch.skeleton.body, excerpt.calibration, excerpt.own_poses
    floor = lowest(own, calibration).min() if answers[0].floor is None else answers[0].floor

    def depth(clip: Clip, bones: list[int], thickness: float = _THICKNESS / 2) -> Floats:
        """`[frame, variant, bone]`."""
        limit = min(floor + thickness, _heights(own, bones, calibration).min())
        return np.maximum(limit - _heights(clip, bones, calibration), 0)

    def rise(depths: Floats, part: int) -> Floats:
        return _eased(depths, excerpt.free[:, part], batch.fps)

    bones = np.array([(limb.upper, limb.lower, limb.end) for limb in body.limbs]).T
    (hips, knees, _), (shoulders, elbows, wrists) = bones[:, :2].tolist(), bones[:, 2:].tolist()
    width = length(np.diff(own.positions[0, shoulders], axis=0))[0] / calibration.scale
    depths = [depth(batch, pair) for pair in (hips, knees, shoulders)]
    depths.append(depth(batch, [body.head], _HEAD_THICKNESS * width))
    # An upper arm that points down props the trunk up. Swinging it would take a large turn for a small rise.
    lines = calibration.to_body(batch.positions.take(elbows, 2) - batch.positions.take(shoulders, 2))
    depths.append(depth(batch, elbows) * geometry.ramp(-unit(lines)[..., 1], *_STEEP))
    if (lift := rise(np.concatenate(depths, 2).max(2), Part.ROOT)).any():
        batch = batch.shifted(body.hips, calibration.from_body(lift[..., None] * Y))
    for side, arm in enumerate(ARMS):
        if (lift := rise(depth(batch, elbows)[..., side], arm)).any():
            batch = _elbow_raised(batch, calibration, arm, lift)
        if (lift := rise(depth(batch, wrists)[..., side], arm)).any():
            target = ik.span_of(batch, arm)[1] + calibration.from_body(lift[..., None] * Y)
            batch = batch.posed(ik.two_bone(batch, calibration, arm, ik.short_of_straight(batch, arm, target)))
    return batch


def lowest(clip: Clip, calibration: Calibration) -> Floats:
    """`[frame, ...]`: the height of the floor if the rig touched it."""
    body = clip.skeleton.body
    bones = [body.head, *(bone for limb in body.limbs for bone in (limb.upper, limb.lower))]
    joints = _heights(clip, bones + [arm.end for arm in body.limbs[2:]], calibration)
    return np.minimum(soles(clip, calibration)[..., 1].min((-2, -1)), joints.min(-1) - _THICKNESS)


def _heights(clip: Clip, bones: list[int], calibration: Calibration) -> Floats:
    return calibration.to_body(clip.positions.take(bones, -2))[..., 1]


def _eased(depths: Floats, free: Mask, fps: float) -> Floats:
    """`[frame, variant]`: at least these depths in the free frames, beginning and ending gently."""
    depths, width = depths * free[:, None], _EASE_SECONDS * fps
    if not depths.any():
        return depths
    return np.maximum(blurred(depths, width) * geometry.ramp(distance_to(~free), 0, 3 * width)[:, None], depths)


def _elbow_raised(batch: Clip, calibration: Calibration, arm: int, lift: Floats) -> Clip:
    """The whole arm swings up about the shoulder, so the elbow stays on its hinge."""
    limb = batch.skeleton.body.limbs[arm]
    line = calibration.to_body(batch.positions[:, :, limb.lower] - batch.positions[:, :, limb.upper])
    height = np.minimum(line[..., 1] + lift, length(line))
    raised = unit(line * GROUND) * np.sqrt(np.maximum(length(line) ** 2 - height**2, 0))[..., None]
    turn = geometry.swing(*(unit(calibration.from_body(one)) for one in (line, raised + height[..., None] * Y)))
    return batch.posed({limb.upper: turn @ batch.rotations[:, :, limb.upper]})
