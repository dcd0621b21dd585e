"""Make Clip: a range as a new action, as a game engine wants it."""

from dataclasses import replace

import numpy as np
from bpy.types import Object, Scene

from followthrough.core import Floats, geometry
from followthrough.core.errors import FollowthroughError
from followthrough.request import Result
from followthrough.retargeting.game_clip import GameClip, closed

from ..data import rigs, stretching
from ..data.channels import Channel, Channels
from ..data.progress import Work
from ..read import request, stand_ins
from ..read.request import Prepared
from ..rig import floor, sampling
from ..rig.graph import OBJECT
from ..settings.tasks import TaskSettings
from ..solve.poses.root_motion import GivenRoot, root_of
from . import actions
from .keying import keys_for


def make_clip(
    scene: Scene, rig: Object, name: str, start: int, end: int, loop: bool, in_place: bool
) -> Work[list[str]]:
    """From the motion that plays, so also from a variant that shows. Returns notes."""
    if end - start < (6 if loop else 1):
        raise FollowthroughError(
            f"The range {start} to {end} is too short for a clip. End it at {start + 1 + 5 * loop} or later."
        )
    before = stretching.scene_frame(scene, stretching.key_frame(scene, start) - 1)
    with stand_ins.as_shown(rig) as shown:
        read = yield from request.prepare(
            scene, shown, TaskSettings("make_clip", min(before, start - 1), end, variants=1)
        )
        controls, first = read.controls, read.settings.start + 1 - read.first_frame
        take, root = controls.take, root_of(controls)
        # The action cannot hold what carries the rig, so that stays as it is at the start.
        carriers = take.space() @ (take.parents if root == OBJECT else take.placements)
        to_carrier, rest = carriers @ np.linalg.pinv(carriers[first]), _at_rest(read, root, first)
        world = take.space() @ take.placements @ take.poses[:, root]
        forward = request.forward_of(controls, take.space() @ take.placements[first])
        cut = GameClip.of(
            read.clip.take(slice(first, None)), world[first:, :3, 3], rest[:3, 3], forward, loop, in_place
        )
        frames = np.clip(np.arange(len(read.clip)) - first, 0, len(cut.body) - 1)
        made = floor.carried(floor.carried(read.clip, cut.body[frames]), to_carrier)
        keyed = np.zeros(made.positions.shape[:2], bool)
        keyed[first + cut.frames.start : first + cut.frames.stop, controls.body.bones] = True
        result = Result((made,), keyed, keyed & (np.arange(keyed.shape[1]) == controls.body.hips))
        given = GivenRoot(root, True, world, to_carrier @ cut.root[frames] @ rest)
        read = replace(read, to_floor=np.tile(np.eye(4), (len(made), 1, 1)))
        _, solution, shares = yield from keys_for(scene, shown, read, result, given)
        if len(shares) > 1:
            raise FollowthroughError(
                f"Some controls of '{rig.name}' are objects, whose keys one action cannot hold. Use bones as controls."
            )
        solved, own = shares[shown], controls.graph.nodes[root].path
        channels = solved.with_shared(_others(scene, shown, solved, root == OBJECT))
    if loop:
        channels = _closed(channels, own)
    action = actions.new_action(name.strip() or "Clip", rig, channels, 0)
    action.use_frame_range, action.use_cyclic = True, loop
    action.frame_start, action.frame_end = 0, len(cut.frames) - 1
    ends = [stretching.scene_frame(scene, read.settings.start + 1 + at) for at in (cut.frames[0], cut.frames[-1])]
    notes = [
        f"The action '{action.name}' holds frames {ends[0]} to {ends[1]}, as its frames 0 to {len(cut.frames) - 1}."
    ]
    if cut.speed and (in_place or not cut.travels):
        speed = cut.speed * scene.unit_settings.scale_length
        notes.append(f"Move the character at {speed:.3g} m/s, so that its feet do not slide.")
    return [*notes, *cut.notes, *solution.notes]


def _at_rest(read: Prepared, root: int, frame: int) -> Floats:
    """`[4, 4]`, in the engine's space: the root at the origin, as the rig's rest pose has it."""
    take, graph = read.controls.take, read.controls.graph
    if root == OBJECT:
        own = np.linalg.pinv(take.parents[frame]) @ take.placements[frame]
        world = take.space() @ take.placements[frame]
        world[:3, 3] -= (take.space() @ take.parents[frame])[:3, :3] @ own[:3, 3] * geometry.GROUND
        return world
    rest = np.linalg.multi_dot([np.eye(4), np.eye(4), *(graph.nodes[node].rest for node in graph.lineage(root)[::-1])])
    rest[:3, :3] *= geometry.length(take.poses[frame, root, :3, :3].T)
    return take.space() @ take.placements[frame] @ rest


def _others(scene: Scene, rig: Object, solved: Channels, with_object: bool) -> Channels:
    """All that is animated, such as fingers and custom properties."""
    animated = (one for one in dict.fromkeys(map(Channel.of, rigs.playing_curves(rig))) if one.exists_on(rig))
    names = tuple(one for one in animated if with_object or one.bone or one.path.endswith("]"))
    values = sampling.values_of(scene, rig, names, solved.frames).T[None].astype(np.float32)
    return Channels(names, solved.frames[0], np.ones(values.shape[1:], bool), values, np.zeros(values.shape, bool))


def _closed(channels: Channels, root: str) -> Channels:
    """Every channel but the root's ends as it begins, in value and in speed."""
    values, frames = channels.values.copy(), channels.keyed.any(0)
    paths: dict[str, list[int]] = {}
    for row, name in enumerate(channels.names):
        if name.path.rpartition(".")[0] != root or name.path.endswith("]"):
            paths.setdefault(name.path, []).append(row)
    for path, rows in paths.items():
        own = values[0][np.ix_(rows, frames)].T
        if path.endswith("rotation_quaternion") and len(rows) == 4:
            own = geometry.unflipped(own)
            own = geometry.unit(closed(own, own[0] * np.sign(own[0] @ own[-1])))
        elif path.endswith("rotation_euler"):
            own = np.unwrap(own, axis=0)
            own = closed(own, own[-1] + geometry.wrapped(own[0] - own[-1]))
        elif path.endswith(("location", "scale")):
            own = closed(own, own[0])
        values[0][np.ix_(rows, frames)] = own.T
    return replace(channels, values=values, breaks=np.zeros_like(channels.breaks))
