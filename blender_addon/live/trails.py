"""The shown variant's trails, whose points can be dragged."""

from dataclasses import dataclass

import numpy as np
from bpy.types import Context, Object, PropertyGroup, Scene

from followthrough.controls.pins import PIN_LIMBS
from followthrough.core import Floats, Ints, geometry
from followthrough.core.errors import FollowthroughError
from followthrough.humanoid import standard

from ..data import rigs, stretching
from ..objects import targets
from ..write.pending import ghosts

_POINTS_A_SECOND, _REACH = 6, 7  # The reach is in pixels.


@dataclass(frozen=True)
class Trails:
    limbs: tuple[str, ...]
    """As pins name them."""
    places: Floats
    """`[limb, frame, 3]`, in the world."""
    first_frame: int
    points: Ints
    """The frames of `places` that can be dragged."""
    thighs: Floats
    """`[frame, side, 3]`."""
    metre: float

    @classmethod
    def of(cls, scene: Scene, rig: Object) -> "Trails | None":
        seen = ghosts.load(rig)
        if seen is None or rig.followthrough.shown >= len(seen.places) or seen.places.shape[1] < 3:
            return None
        places, parents = seen.places[rig.followthrough.shown], dict(seen.sticks[:, ::-1].tolist())
        ends = seen.sticks[-4:, 0].tolist()  # The last sticks start at the ankles and wrists, in the order of `Part`.
        thighs = [parents[parents[ankle]] for ankle in ends[:2]]
        metre = float(geometry.length(places[0, thighs[0]] - places[0, parents[ends[0]]]) / standard.UPPER_LENGTHS[0])
        step = max(round(stretching.key_rate(scene) / _POINTS_A_SECOND), 1)
        limbs = {name: ends[limb] for name, limb in PIN_LIMBS.items() if name != "HEAD"}
        tracks = places[:, [0, *limbs.values()]].swapaxes(0, 1)
        points = np.arange(step, places.shape[0] - seen.rejoins, step)
        return cls(("ROOT", *limbs), tracks, seen.first_frame, points, places[:, thighs], metre)

    def point_at(self, context: Context, pixel: tuple[int, int]) -> tuple[str, int] | None:
        """The limb and the scene's frame of the point under the pointer."""
        view = np.array(context.region_data.perspective_matrix)
        seen = geometry.rotate(view[:, :3], self.places[:, self.points]) + view[:, 3]
        size = np.array([context.region.width, context.region.height])
        misses = geometry.length((seen[..., :2] / np.maximum(seen[..., 3:], 1e-9) + 1) / 2 * size - pixel)
        if misses.min(initial=np.inf) > _REACH * context.preferences.system.ui_scale:
            return None
        limb, point = np.unravel_index(misses.argmin(), misses.shape)
        return self.limbs[limb], stretching.scene_frame(context.scene, self.first_frame + int(self.points[point]))

    def pin_for(self, scene: Scene, rig: Object, limb: str, frame: int) -> PropertyGroup:
        """The limb's pin at that frame. If it has none, a new one that holds it where it is."""
        at = stretching.key_frame(scene, frame) - self.first_frame
        if limb not in self.limbs or not 0 < at < self.places.shape[1]:
            raise FollowthroughError(
                f"No trail of {limb} has frame {frame}. Choose a hand, a foot or ROOT in a new frame."
            )
        for pin in rigs.pins_of(rig):
            if pin.limb == limb and pin.start <= frame <= pin.end and pin.target and rigs.is_in(scene, pin.target):
                return pin
        place, forward = (
            self.places[self.limbs.index(limb), at],
            geometry.cross(-np.diff(self.thighs[at], axis=0)[0], geometry.Z),
        )
        if limb == "ROOT":
            target = targets.ring(scene.collection, place, forward, self.metre)
        else:
            target = targets.ball(scene.collection, "Pin", place, 0.05 * self.metre)
        pin = rig.followthrough.pins.add()
        pin.limb, pin.start, pin.end, pin.target, pin.own_target = limb, frame, frame, target, target
        pin.is_from_trail = True
        return pin
