"""Read a sample of the character's skin at rest, with the bone of the body that carries each point."""

import zlib
from collections.abc import Mapping
from dataclasses import replace
from itertools import compress, pairwise

import numpy as np
from bpy.types import Object, Scene

from followthrough.core import Floats, Ints
from followthrough.core.clip import Skeleton
from followthrough.core.geometry import dot, length, unit
from followthrough.humanoid.volume import Skin, Toes, outermost

from ..data import dependencies
from ..rig.floor import transformed
from .ground.meshes import vertices_of
from .secondary.toes import ToeMotion

_MOST_POINTS = 5000
_LARGEST = 5  # Skeletons. A larger mesh, such as a cage that was never fitted, is no skin.
_BESIDE, _BEYOND = 0.1, 0.3  # Metres from a bone, and from a hand, a foot or the head, within which skin is theirs.
_LATEST: dict[tuple, Skin | None] = {}
"""The last results, under what they were made from. Weights are slow to read, and seldom change."""


def read_skin(scene: Scene, rig: Object, skeleton: Skeleton, toes: Mapping[int, ToeMotion]) -> Skin | None:
    """`toes` are by leg."""
    head, original = skeleton.bones[skeleton.body.head], dependencies.original_of(rig)
    children = [member for member in scene.objects if member.type == "MESH" and _is_skin(member, original, head)]
    members = [member for member in children if not member.hide_render] or children  # A cage is not rendered.
    step = sum(len(member.data.vertices) for member in members) // _MOST_POINTS + 1
    step += step > 1 and step % 2 == 0  # An even step would follow the rows of a grid.
    points = [transformed(_to_rest(member, original), vertices_of(member.data)[::step]) for member in members]
    sums = [(member.session_uid, len(member.vertex_groups), len(member.modifiers)) for member in members]
    key = (
        *sums,
        *(zlib.crc32(own.round(3).tobytes()) for own in points),
        skeleton.bones,
        skeleton.rest_positions.tobytes(),
    )
    if key not in _LATEST:
        for old in list(_LATEST)[:-1]:  # Retargeting reads two skins in turn.
            del _LATEST[old]
        size = np.ptp(skeleton.rest_positions, axis=0).max()
        fits = [np.abs(own - own[:1]).max(initial=0) < _LARGEST * size for own in points]
        fitting = compress(zip(members, points, strict=True), fits)
        parts = [part for member, own in fitting for part in _parts(member, original, own, step)]
        _LATEST[key] = _assigned(parts, skeleton)
    if (skin := _LATEST[key]) is None:
        return None
    return replace(
        skin, toes=tuple(toes[leg].of(one.points) if leg in toes else one for leg, one in enumerate(skin.toes))
    )


def _is_skin(member: Object, rig: Object, head: str) -> bool:
    """Of what only hangs from a bone, a helmet counts, and a cape or a weapon does not."""
    return _deforms(member, rig) or (
        member.parent == rig and member.parent_type == "BONE" and member.parent_bone == head
    )


def _deforms(member: Object, rig: Object) -> bool:
    is_child = member.parent == rig and member.parent_type == "ARMATURE"
    return is_child or any(one.type == "ARMATURE" and one.object == rig for one in member.modifiers)


def _to_rest(member: Object, rig: Object) -> Floats:
    """`[4, 4]`: from a mesh to the armature at rest."""
    own = np.array(member.matrix_parent_inverse @ member.matrix_basis)
    if member.parent == rig and member.parent_type == "BONE" and (bone := rig.data.bones.get(member.parent_bone)):
        own[1, 3] += bone.length
        return np.array(bone.matrix_local) @ own
    return own if member.parent == rig else np.array(rig.matrix_world.inverted_safe() @ member.matrix_world)


def _parts(member: Object, rig: Object, points: Floats, step: int) -> list[tuple[str, Floats, Floats]]:
    """For each bone: its name, its head, and the points that it weighs most. A mirrored half has no names."""
    bones = rig.data.bones
    names = [
        group.name if group.name in bones and bones[group.name].use_deform else "" for group in member.vertex_groups
    ]
    owners = np.full(len(points), member.parent_bone, object)
    if _deforms(member, rig):
        for at, index in enumerate(range(0, len(member.data.vertices), step)):
            weights = [
                (one.weight, names[one.group]) for one in member.data.vertices[index].groups if one.group < len(names)
            ]
            owners[at] = max((pair for pair in weights if pair[1]), default=(0, ""))[1]
    parts = [(name, np.array(bones[name].head_local), points[owners == name]) for name in sorted(set(owners) - {""})]
    if any(one.type == "MIRROR" and one.use_axis[0] for one in member.modifiers):
        to_rest = _to_rest(member, rig)
        mirror = to_rest @ np.diag([-1.0, 1, 1, 1]) @ np.linalg.pinv(to_rest)
        parts += [("", transformed(mirror, head), transformed(mirror, own)) for _, head, own in parts]
    return parts


def _assigned(parts: list[tuple[str, Floats, Floats]], skeleton: Skeleton) -> Skin | None:
    """The skin of another bone than the body's goes to the nearest of those. That of a skirt or a tail is left out."""
    body, rest, total = skeleton.body, skeleton.rest_positions, sum(len(part[2]) for part in parts)
    metre = (
        float(length(rest[body.head] - rest[body.ends[:2]].mean(0))) / 1.45
    )  # As far as a person's head is from the ankles.
    bones, tails = _segments(skeleton, metre)
    lines, is_end = tails - rest[bones], np.isin(bones, body.ends)
    found: list[tuple[Floats, int]] = []
    toes: list[list[Floats]] = [[], []]
    for name, head, points in (part for part in parts if np.isfinite(part[2]).all()):
        offsets = points.mean(0) - rest[bones]
        shares = np.clip(dot(offsets, lines) / np.maximum(dot(lines, lines), 1e-12), 0, 1)
        distances = length(offsets - lines * shares[:, None]) / metre
        nearest = int((distances - 0.01 * is_end).argmin())
        bone, is_near = int(bones[nearest]), distances[nearest] < (_BEYOND if is_end[nearest] else _BESIDE)
        if name in skeleton.bones and skeleton.bones.index(name) in body.bones:
            found.append((points, skeleton.bones.index(name)))
        elif bone in body.ends[:2] and length(head - rest[bone]) > 0.05 * metre:
            toes[body.ends.index(bone)].append(points)
        elif is_near or bone in body.ends[:2] or len(points) > total / 8:
            found.append((points, bone))
    if not found:
        return None
    clouds, owners = zip(*found, strict=True)
    tips = (Toes(outermost(np.concatenate(own)) if own else np.empty((0, 3))) for own in toes)
    return Skin(np.concatenate(clouds), np.repeat(owners, list(map(len, clouds))), tuple(tips))


def _segments(skeleton: Skeleton, metre: float) -> tuple[Ints, Floats]:
    """The body's bones, and where each ends."""
    body, rest = skeleton.body, skeleton.rest_positions
    trunk = [body.pelvis, *body.spine, *body.neck, body.head]
    tails = {
        bone: rest[child] for line in (trunk, *(limb.bones for limb in body.limbs)) for bone, child in pairwise(line)
    }
    tails |= {bone: rest[arm.upper] for bone, arm in zip(body.collars, body.limbs[2:], strict=True) if bone is not None}
    for bone, parent in zip(body.ends, [*(limb.lower for limb in body.limbs), body.pelvis], strict=True):
        tails[bone] = rest[bone] + 0.1 * metre * unit(rest[bone] - rest[parent])
    return np.array(list(tails)), np.array(list(tails.values()))
