"""From the engine's result to the keys that give it, for a rig and its control objects."""

from contextlib import ExitStack

import numpy as np
from bpy.types import Object, Scene

from followthrough.core.errors import FollowthroughError
from followthrough.request import Result

from ..data import dependencies, rigs
from ..data.progress import Work
from ..read import stand_ins
from ..read.request import Prepared
from ..solve.poses.posing import Poser
from ..solve.poses.root_motion import RootMotion
from ..solve.solving import Solution, solve
from ..write.variants import Shares


def keys_for(
    scene: Scene, rig: Object, read: Prepared, result: Result, root: RootMotion | None = None
) -> Work[tuple[Result, Solution, Shares]]:
    """Also returns the result in the rig's world. Without a `root`, travel goes where it was keyed before."""
    result = read.in_world(result)
    poser = Poser(read.controls, read.settings, read.clip, read.first_frame, result, read.target)
    with ExitStack() as stack:
        source = rig
        if read.needs_blender:
            source = stack.enter_context(stand_ins.as_animated(rig))
            if read.secondary:
                source = stack.enter_context(stand_ins.with_channels(scene, source, read.secondary))
        poser.pose(root)
        solution = yield from solve(scene, source, poser)
    shares = {rig: solution.channels.with_shared(read.secondary) if read.secondary else solution.channels}
    if read.followers:
        shares[rig] = shares[rig].with_shared(read.followers.channels(result, read.settings.start, read.request.skin))
    if solution.objects:
        objects = dependencies.objects_of(rig)
        shares |= {objects[name]: channels for name, channels in solution.objects.items()}
    for carried in read.carried:
        if member := rigs.by_id(carried.member_id):
            shares[member] = carried.channels(result, read.first_frame)
    if not all(np.isfinite(channels.values).all() for channels in shares.values()):
        raise FollowthroughError(f"The new pose of '{rig.name}' cannot be keyed. Check that no bone is scaled to zero.")
    return result, solution, shares
