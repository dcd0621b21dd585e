"""Measure how far the body is from the intended pose, and name what keeps it there."""

from collections.abc import Iterator

import numpy as np
from bpy.types import Object, Scene

from followthrough.core import Floats
from followthrough.core.geometry import cross, inverse, length, swing, to_vector, unit
from followthrough.humanoid import standard
from followthrough.request import Result

from ...data import dependencies, rigs
from ...rig import sampling
from ...rig.graph import AIMING, COPYING, OBJECT, PARENTING, PLACING, Constraint
from ..controls.finding import RigControls

TOLERANCE = 0.009
"""In heights. The promise is 1%, and the height is only estimated from the legs."""
_LEVER = 0.05  # Heights from a wrist, an ankle or the head's joint to the skin that it turns.
_FRAMES = 4
_HARMLESS = ("COPY_SCALE", "LIMIT_SCALE", "MAINTAIN_VOLUME")
_PASSING = (*COPYING, *PLACING, *PARENTING, *AIMING, "IK", "TRACK_TO", "LOCKED_TRACK")


def turns_between(controls: RigControls, rotations: Floats, wanted: Floats) -> Floats:
    """`[..., bone, 3]`: the rotation vectors from the wanted rotations, without the twist of aimed bones."""
    turns, aimed = to_vector(rotations @ inverse(wanted)), controls.aimed
    if aimed.any():
        turns[..., aimed, :] = to_vector(swing(wanted[..., 1][..., aimed, :], rotations[..., 1][..., aimed, :]))
    return turns


def misses_of(
    controls: RigControls, rotations: Floats, positions: Floats, wanted_rotations: Floats, wanted_positions: Floats
) -> Floats:
    """`[..., bone]` in heights, from poses in the armature's space.

    Only end bones' angles count: others show in their children's positions, and IK picks a forearm's twist.
    """
    body = controls.body
    gaps = positions - wanted_positions
    for limb in (controls.limb_of(role.bone) for role in controls.roles if role.is_pole and controls.is_probed):
        # A pole only chooses the way that a limb bends. How far it bends is up to the rig's IK, which may stretch.
        base, middle, tip = np.moveaxis(np.array([positions, wanted_positions])[..., limb.bones, :], -2, 0)
        out = cross(unit(tip - base), middle - base)
        gaps[..., limb.lower, :] = (unit(out[0]) - unit(out[1])) * length(out).min(0)[..., None]
    gaps[..., controls.unserved, :] = 0
    misses = length(gaps) / (controls.leg * standard.HEIGHT / standard.LEG_LENGTH)
    ends = [bone for bone in (body.head, *(limb.end for limb in body.limbs)) if bone not in controls.humanoid.tails]
    angles = length(turns_between(controls, rotations, wanted_rotations)[..., ends, :])
    misses[..., ends] = np.maximum(misses[..., ends], _LEVER * angles)
    return misses


def pose_warnings(scene: Scene, rig: Object, controls: RigControls, result: Result, first_frame: int) -> list[str]:
    """Play the written keys. The rig must show the first variant, whose clip starts at the scene's `first_frame`."""
    graph, intended = controls.graph, result.variants[0]
    if not (graph.constraints or len(rig.constraints) or any(node.obstacle for node in graph.nodes)):
        return []
    # A rig with constraints has been checked already, so only what else plays on it is in doubt.
    if graph.constraints and not (rigs.live_strips(rig) or len(rig.constraints) or graph.objects):
        return []
    new = np.flatnonzero(result.new)
    frames = new[:: -max(len(new) // _FRAMES, 1)][:_FRAMES] if graph.constraints else new
    take = sampling.sample(scene, rig, graph, (frames + result.skipped + first_frame).tolist())
    played, intended = take.clip(graph, intended.fps, controls.take.space()), intended.take(frames)
    size = length(take.placements[:, :3, :3].swapaxes(1, 2)).mean(1)[:, None, None]
    misses = misses_of(
        controls, played.rotations, played.positions / size, intended.rotations, intended.positions / size
    )
    return warnings_for(rig, controls, take, (misses * (result.keyed | result.moved)[frames]).max(0))


def warnings_for(rig: Object, controls: RigControls, take: sampling.Take, misses: Floats) -> list[str]:
    """One for each cause. `misses` is `[bone]`; the bones below one that misses are not named as well."""
    skeleton, wrong = controls.humanoid.skeleton, set(np.flatnonzero(~(misses <= TOLERANCE)).tolist())
    kept: dict[tuple[str, str], dict[str, float]] = {}
    for bone in sorted(wrong):
        line = skeleton.lineage(bone)[::-1]
        if not set(line[1:]) & wrong:
            below = [other for other in range(len(misses)) if bone in skeleton.lineage(other)]
            # A joint is placed by the bone above it, and gives way to one below that cannot reach its pose.
            suspects = [*line[1:2], bone, *(other for other in below if other in wrong), *line[2:], *below]
            suspects += sorted(wrong)
            cause = _cause(rig, controls, take, list(dict.fromkeys(suspects)))
            kept.setdefault(cause, {})[f"'{skeleton.bones[bone]}'"] = misses[below].max()
    return [
        f"{cause} keeps {' and '.join(bones)} from the new pose, by {max(bones.values()):.1%} of the height. {advice}"
        for (cause, advice), bones in kept.items()
    ]


def _cause(rig: Object, controls: RigControls, take: sampling.Take, bones: list[int]) -> tuple[str, str]:
    """The likeliest hindrance on the way from the controls to these bones, the first ones first."""
    graph, nodes, advice = controls.graph, controls.graph.movers, "Turn that off for these frames, and press again."
    acting = [one for one in take.acting(graph.constraints) if one.kind not in _HARMLESS]

    def named(constraint: Constraint) -> tuple[str, str]:
        return f"The constraint '{constraint.name}' on '{nodes[constraint.owner].name}'", advice

    def hinders(one: Constraint) -> bool:
        is_outside = one.target is None and one.kind not in PARENTING and not (one.kind == "IK" and graph.objects)
        return is_outside or one.kind not in _PASSING or 0 < take.weight(one).mean() < 1 or one.is_local

    solved = {node for one in acting if one.kind == "IK" for node in one.chain}
    ways = [list(_way(controls, acting, bone)) for bone in bones]
    for bone, way in zip(bones, ways, strict=True):
        for at in way:
            node = nodes[at]
            for constraint in acting:
                is_suspect = hinders(constraint) and not (graph.is_rigify and node.is_mechanism)
                if is_suspect and at in (constraint.owner, *constraint.chain):
                    return named(constraint)
            is_used = bone == controls.body.hips or (not node.open_rotation.all() and at not in solved)
            if node.obstacle and is_used and (not node.is_mechanism or node.obstacle == "a driver"):
                return f"{node.obstacle.capitalize()} on '{node.name}'", advice
    for node in graph.objects:
        if len(own := dependencies.objects_of(rig)[node.name].constraints):
            return f"The constraint '{own[0].name}' on '{node.name}'", advice
    for bone in bones[:2]:
        limb = next((limb.bones for limb in controls.body.limbs if bone in limb.bones), ())
        is_reached = any(role.bone in limb and not role.turns for role in controls.roles)
        is_served = is_reached or any(role.bone == bone for role in controls.roles)
        if not is_served and bone not in controls.humanoid.tails and not graph.is_rigify:
            cause = f"The lack of a visible or keyed control for '{nodes[graph.body[bone]].name}'"
            return cause, "Show or key its control, and press again."
    if active := [constraint.name for constraint in rig.constraints if constraint.enabled]:
        return f"The constraint '{active[0]}' on '{dependencies.name_of(rig)}'", advice
    found = [one for way in ways for at in way for one in acting if at in (one.owner, *one.chain)]
    if found:
        return named(next((one for one in found if one.kind == "IK"), found[0]))
    # The solver spreads a miss, so a hindered limb may reach its pose at the cost of the rest.
    if elsewhere := [one for one in acting if hinders(one) and not graph.is_rigify]:
        return named(elsewhere[0])
    return f"The scale or the parent of '{nodes[graph.body[bones[0]]].name}'", "Check it, and press again."


def _way(controls: RigControls, acting: list[Constraint], bone: int) -> Iterator[int]:
    """A bone's node, all that moves it but not the bone above it, and its controls."""
    graph, parent = controls.graph, controls.humanoid.skeleton.parents[bone]

    def upstream(start: int) -> list[int]:
        found = [start]
        for at in found:
            own = [one for one in acting if at in (one.owner, *one.chain)]
            sources = (*(node for one in own for node in (one.target, one.pole)), graph.nodes[at].parent)
            found += [node for node in dict.fromkeys(sources) if node not in (None, OBJECT, *found)]  # type: ignore[misc]
        return found

    above = upstream(graph.body[parent]) if parent >= 0 else []
    yield from (at for at in upstream(graph.body[bone]) if at not in above or at == graph.body[bone])
    limb = next((limb.bones for limb in controls.body.limbs if bone in limb.bones), ())
    yield from (role.node for role in controls.roles if role.bone == bone or (role.bone in limb and not role.turns))
