"""What moves a rig from outside: a platform that the character stands on, or travel that it must walk along with.

The feet tell them apart. On a lift, a boat or a train a standing foot keeps its place on the parent. Under a
travelling parent or a Follow Path constraint it glides backwards. Matrices are `[frame, 4, 4]`, in the engine's space.
"""

from dataclasses import dataclass, field

import numpy as np
from bpy.types import Object, Scene

from followthrough.controls.path import Travel
from followthrough.core import Floats, Mask, geometry
from followthrough.core.clip import Clip
from followthrough.core.geometry import GROUND, dot, length
from followthrough.core.timing import eased_between
from followthrough.humanoid import standard
from followthrough.humanoid.retarget.to_body import hips_of

from ..data import stretching
from ..rig import floor, sampling
from ..rig.graph import RigGraph
from ..rig.sampling import Take
from ..settings.tasks import ONE_VARIANT_MODELS, TaskSettings

_SLOWEST, _FASTEST = 0.1, 9.0  # Metres a second that legs can account for.
_GLIDING = 0.2  # Metres a second.
_CARRYING = ("CHILD_OF", "FOLLOW_PATH", "COPY_TRANSFORMS", "COPY_LOCATION")


@dataclass(frozen=True)
class Carriage:
    to_floor: Floats
    """From the world to the space in which the engine works."""
    riding: Floats
    """`[4, 4]`: the rig's parent space there, at the last frame that stays."""
    travel: Travel | None = None
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls, scene: Scene, rig: Object, graph: RigGraph, take: Take, frames: range, settings: TaskSettings
    ) -> "Carriage":
        space, start, kind = take.space(), settings.start - frames.start, settings.kind
        parents, above = space @ take.parents, graph.nodes[graph.body[graph.humanoid.skeleton.body.hips]].parent
        held = floor.held_still(parents, start)
        held = floor.unstretched(held[start] @ space @ take.placements[start] @ take.poses[start, above]) @ held
        riding = held[start] @ parents[start]
        # A loop must close in the keys, a switch plays its action as it is, and a lock holds the root's keys.
        is_steered = kind.follows_pins and not (kind.is_cycle or "action" in kind.options or settings.lock)
        if not floor.moves(parents) or not is_steered or settings.model in ONE_VARIANT_MODELS:
            return cls(held, riding)

        body = floor.carried(take.clip(graph, sampling.fps_of(scene), space), held)
        new = (np.array(frames) > settings.start) & (np.array(frames) < settings.end + (not kind.rejoins))
        real = ~new | ("strength" in kind.options)
        way, name, notes = _travel(scene, rig, frames, space, np.linalg.pinv(held), body, real, start)
        if way is None:
            return cls(held, riding)
        hips = eased_between(hips_of(body.positions, body.skeleton.body), real)
        travel = Travel(floor.transformed(way, hips), _headings(way))
        steps = length(np.diff(floor.transformed(way, hips[start]), axis=0)) * body.fps / _metre(body)
        if settings.path:
            return cls(way @ held, riding, None, [f"The body follows the path, and leaves the travel of '{name}'."])
        if not kind.rejoins and start and steps[start - 1] > _GLIDING and steps[start:].max() < _SLOWEST:
            last = stretching.scene_frame(scene, settings.start)
            note = f"The travel of '{name}' ends at frame {last}, so the body walks on away from it."
            return cls(way @ held, riding, None, [f"{note} Extend that travel to keep them together."])
        return cls(way @ held, riding, travel, notes)

    def clip_of_action(self, take: Take, graph: RigGraph, fps: float, space: Floats) -> Clip:
        """An action was sampled at its own frames, and where the parent was then does not matter."""
        parents = space @ take.parents
        is_same = np.allclose(parents, self.riding, rtol=0, atol=1e-9)
        clip = take.clip(graph, fps, space)
        return clip if is_same else floor.carried(clip, self.riding @ np.linalg.pinv(parents))


def _travel(
    scene: Scene, rig: Object, frames: range, space: Floats, to_world: Floats, body: Clip, real: Mask, start: int
) -> tuple[Floats | None, str, list[str]]:
    """The level motion that the legs must account for, the name of what makes it, and any notes.

    `body` is in its parent's space. The carriers are tried from the rig outwards, up to the first that is a platform.
    """
    metre, hips = _metre(body), hips_of(body.positions, body.skeleton.body)
    seen, glide = real[1:] & real[:-1], _glide(body) * body.fps / metre
    is_frozen = not seen.any() or length(np.diff(body.positions, axis=0))[seen].max() < 1e-4 * metre
    found: tuple[Floats | None, str, list[str]] = (None, "", [])
    members, walked = _carriers(rig), np.zeros_like(glide)
    for member, outer in zip(members, [*members[1:], None], strict=True):
        outside = space @ (sampling.matrices_of(scene, outer, frames) if outer else np.eye(4)[None])
        way = _level(floor.held_still(outside, start if outer else 0) @ to_world, start, hips[start])
        velocity = floor.transformed(way[1:], hips[1:]) - floor.transformed(way[:-1], hips[1:])
        velocity = geometry.rotate(geometry.inverse(way[1:, :3, :3]), velocity) * body.fps / metre
        own, slip, walked = velocity - walked, glide + walked, velocity
        moving = length(own) > _SLOWEST
        if not moving.any():
            continue
        if np.median(length(own[moving])) > _FASTEST:
            break
        path = next((one.target for one in member.constraints if one.type == "FOLLOW_PATH" and one.enabled), None)
        name, notes = (path if path and member == rig else member).name, []
        if (moving & seen).sum() > 1 and not (is_frozen and member == rig and path):
            if np.median(dot(slip, geometry.unit(own))[moving & seen]) > -_GLIDING:
                break
        elif not (path and member == rig):
            roams = length(np.ptp(hips[: start + 1] * GROUND, axis=0)) > metre / 2
            if roams or _has_deck(outer if member == rig else member):
                break
            name = outer.name if outer and member == rig else name
            notes = [
                f"The body walks along with '{name}'. To ride on it, parent the rig to the mesh that it stands on."
            ]
        found = (way, outer.name if outer and member == rig and not path else name, notes)
    return found


def _carriers(rig: Object) -> list[Object]:
    """The rig, what carries it, what carries that, and so on."""
    line = [rig]
    while True:
        acting = [one for one in line[-1].constraints if one.type in _CARRYING and one.enabled and one.target]
        outer = acting[-1].target if acting else line[-1].parent
        if outer is None or outer in line:
            return line
        line.append(outer)


def _has_deck(member: Object | None) -> bool:
    """Whether it is or carries a mesh other than a character's own."""
    parts = [member, *member.children] if member else []
    return any((part.type == "MESH" and not part.find_armature()) or part.instance_collection for part in parts)


def _metre(body: Clip) -> float:
    leg = length(np.diff(body.positions[0, list(body.skeleton.body.limbs[0].bones)], axis=0)).sum()
    return max(float(leg), 1e-9) / standard.LEG_LENGTH


def _glide(body: Clip) -> Floats:
    """`[frame - 1, 3]`: the step of the lower foot along the ground."""
    feet = body.positions[:, [limb.end for limb in body.skeleton.body.limbs[:2]]]
    lower = (feet[1:, :, 1] + feet[:-1, :, 1]).argmin(1)
    return np.diff(feet, axis=0)[np.arange(len(lower)), lower] * GROUND


def _headings(matrices: Floats) -> Floats:
    across, along = matrices[:, 0, 2] - matrices[:, 2, 0], matrices[:, 0, 0] + matrices[:, 2, 2]
    return np.unwrap(np.arctan2(across, along))


def _level(matrices: Floats, start: int, point: Floats) -> Floats:
    """Only the turn about the vertical and the travel of `point` along the ground, both counted from `start`."""
    level, headings = np.tile(np.eye(4), (len(matrices), 1, 1)), _headings(matrices)
    level[:, :3, :3] = geometry.about_axis(1, headings - headings[start])
    places = floor.transformed(matrices, point)
    level[:, :3, 3] = (places - places[start] + point - geometry.rotate(level[:, :3, :3], point)) * GROUND
    return level
