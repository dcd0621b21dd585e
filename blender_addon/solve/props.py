"""Key a prop so that it goes with the hand that carries it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from bpy.types import Object, Scene

from followthrough.controls.objects import Prop
from followthrough.core import Floats, geometry
from followthrough.core.geometry import length
from followthrough.request import Result

from ..data.channels import Channel, Channels
from ..rig import rotations, sampling
from ..rig.anatomy import rotations_of
from .probing.snapping import placed

_TOUCHING = 0.9  # Forearms from the wrist to the prop. A hand that is further away has not got it.


@dataclass(frozen=True)
class Carried:
    """It holds no Blender data. Arrays cover the request's frames."""

    member_id: int
    grips: tuple[Prop, ...]
    """In the space of the result, in order."""
    names: tuple[Channel, ...]
    mode: str
    values: Floats
    """`[frame, channel]`: its own location and rotation."""
    parents: Floats
    """`[frame, 4, 4]`: from the space of those to the result's."""

    @classmethod
    def of(
        cls, scene: Scene, member: Object, own: Object, grips: Sequence[Prop], frames: range, space: Floats
    ) -> "Carried":
        """`own` plays the `member` as the animator has it."""
        mode = own.rotation_mode
        turn = {"QUATERNION": "quaternion", "AXIS_ANGLE": "axis_angle"}.get(mode, "euler")
        names = [Channel("location", axis) for axis in range(3)]
        names += [Channel(f"rotation_{turn}", axis) for axis in range(3 if turn == "euler" else 4)]
        values, world = sampling.values_of(scene, own, names, frames), sampling.matrices_of(scene, own, frames)
        parents = np.tile(np.eye(4), (len(frames), 1, 1))
        if own.parent:
            scales = sampling.values_of(scene, own, [Channel("scale", axis) for axis in range(3)], frames)
            parents = world @ np.linalg.pinv(
                placed(rotations.from_numbers(values[:, 3:], mode) * scales[:, None], values[:, :3])
            )
        parents = parents @ placed(np.eye(3), np.array(own.delta_location) * (not own.parent))
        return cls(
            member.session_uid,
            tuple(sorted(grips, key=lambda one: one.start)),
            tuple(names),
            mode,
            values,
            space @ parents,
        )

    def channels(self, result: Result, first_frame: int) -> Channels:
        """From the frame in which it is taken to the last new one. `first_frame` is the request's."""
        new, body = np.flatnonzero(result.new) + result.skipped, result.variants[0].skeleton.body
        frames, rows = np.arange(new[0] - 1, new[-1] + 1), []
        for variant in result.variants:
            world = self.parents[frames] @ placed(
                rotations.from_numbers(self.values[frames, 3:], self.mode), self.values[frames, :3]
            )
            clip, free_from = variant.take(frames - result.skipped), 0
            for grip in self.grips:
                limb, (takes, lets_go) = (
                    body.limbs[grip.limb],
                    np.clip([grip.start, grip.end] - frames[0], 0, len(frames) - 1),
                )
                hand = placed(clip.rotations[:, limb.end], clip.positions[:, limb.end])
                takes, forearm = (
                    max(takes, free_from),
                    length(np.diff(clip.positions[0, [limb.lower, limb.end]], axis=0))[0],
                )
                wrist = hand[takes, :3, 3]
                gap = length(wrist - np.clip(wrist, grip.points.min(0), grip.points.max(0)))
                if takes < lets_go and (free_from or gap < _TOUCHING * forearm):
                    moved = hand[np.arange(takes, len(frames)).clip(max=lets_go)] @ np.linalg.inv(hand[takes])
                    world[takes:], free_from = moved @ world[takes], lets_go
            own = np.linalg.pinv(self.parents[frames]) @ world
            turns = rotations.to_numbers(rotations_of(own), self.mode, self.values[frames[0], 3:])
            rows.append(np.hstack([own[:, :3, 3], geometry.unflipped(turns) if self.mode == "QUATERNION" else turns]).T)
        values = np.array(rows, np.float32)
        keyed = np.tile(frames >= max(self.grips[0].start, new[0]), (len(self.names), 1))
        return Channels(self.names, first_frame + int(frames[0]), keyed, values, np.zeros(values.shape, bool))
