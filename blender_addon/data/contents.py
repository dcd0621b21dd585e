"""All that decides how a rig plays, as plain values. While they stay equal, what was read from the rig still holds.

Properties are listed by Blender itself, so those of later versions count too. The present values of animated
properties are left out: they change with the playhead, and their curves say more.
"""

from collections.abc import Collection, Iterable
from functools import cache
from operator import attrgetter
from typing import Any

import bpy
import numpy as np
from bpy.types import ID, Action, FCurve, Object

from . import compat, dependencies, key_arrays, rigs
from .channels import TRANSFORMS, Channel

_MOST_KEYS = 2000  # In a curve. Of a longer one, only the keys near the frames are compared.
_IGNORED = ("rna_type", "select", "active", "show_expanded", "custom_shape_", "color")
_POSED = ("matrix", "matrix_basis", *TRANSFORMS)
_OBJECT = attrgetter("type", "parent_type", "parent_bone", "rotation_mode", "hide_viewport")
_OBJECT_ARRAYS = ["lock_location", "lock_rotation", "lock_scale", "matrix_parent_inverse", "delta_location"]
_OBJECT_ARRAYS += ["delta_rotation_euler", "delta_rotation_quaternion", "delta_scale"]
_ANIMATION = attrgetter("use_nla", "action_blend_type", "action_influence", "action_extrapolation")
_CURVE = attrgetter("data_path", "array_index", "mute", "lock", "extrapolation", "is_valid")
_WATCHED_PATHS = ("pose.bones[", '["', *TRANSFORMS)
_DTYPES = {"FLOAT": np.float32, "INT": np.int32, "ENUM": np.int32, "BOOLEAN": bool}

Seen = dict[int, tuple[tuple, bool]]
"""By a curve's address: what was noted of it, and whether it plays. A caller may pass on unchanged ones."""


class _UnknownError(Exception):
    """The motion depends on something that is not watched."""


def contents_of(rig: Object, frames: tuple[float, float], bones: Collection[str], seen: Seen) -> list[Any] | None:
    """For the frames from one to another. Of the rig's constraints and drivers, only those of these `bones` count.

    None if the rig depends on more, such as a mesh's shape, a simulation or a Python expression.
    """
    walk = _Walk(rig, frames, bones, seen)
    try:
        for member in walk.members:  # The list grows by whatever they depend on.
            walk.add_object(member)
    except _UnknownError:
        return None
    return walk.values


def constraint_settings(rig: Object, names: Iterable[str]) -> list[Any]:
    """Of these bones' constraints, without the settings that animation or a driver changes, and without objects."""
    animation = rig.animation_data
    moved = {one.data_path for one in (*rigs.playing_curves(rig), *(animation.drivers if animation else ()))}
    owners = {path.rpartition(".")[0] for path in moved if ".constraints[" in path and not path.endswith("influence")}
    found = []
    for constraint in (one for name in names for one in rig.pose.bones[name].constraints):
        kind: type = type(constraint)
        getter = _fields(kind, ("influence", "is_valid", "set_inverse_pending"))[0]
        found.append(constraint.type if owners and constraint.path_from_id() in owners else getter(constraint))
    return found


class _Walk:
    def __init__(self, rig: Object, frames: tuple[float, float], bones: Collection[str], seen: Seen) -> None:
        self.members, self._frames, self._bones, self._seen = [rig], frames, bones, seen
        self.values: list[Any] = []
        self._animated: set[tuple[str, int]] = set()
        """The channels of the data block in hand."""
        self._read: list[tuple[Object, str]] = []
        self._paths: dict[Object, set[str]] = {}

    def add_object(self, member: Object) -> None:
        is_deformed = any(modifier.type in ("HOOK", "ARMATURE") for modifier in member.modifiers)
        if member.type in ("CURVE", "LATTICE") or is_deformed or member.rigid_body or "VERTEX" in member.parent_type:
            raise _UnknownError
        self.values += [dependencies.name_of(member), _OBJECT(member), bool(member.library)]
        self.values += [self._linked(member.parent), member.type == "MESH" and len(member.data.polygons)]
        self.values += [np.array(getattr(member, name)).tobytes() for name in _OBJECT_ARRAYS]
        self._add_animation(member)
        self._paths[member] = {path for path, _ in self._animated}
        self._add_transforms(member)
        bones = member.pose.bones if member.pose else []
        self.values.append([(one.type, one.enabled) for bone in bones for one in bone.constraints])
        self._add_constraints(member, [member, *(bone for bone in bones if self._counts(member, bone.name))])
        if member.pose:
            self._add_bones(member)
        if member == self.members[-1]:
            self._add_driver_inputs()

    def _add_animation(self, owner: ID) -> None:
        animation, self._animated = owner.animation_data, set()
        if animation is None:
            self.values.append(None)
            return
        if animation.use_tweak_mode:
            raise _UnknownError
        self.values.append(_ANIMATION(animation))
        self._animated |= self._add_action(animation.action, compat.slot_of(owner), is_active=True)
        self.values.append([(track.mute, track.is_solo, len(track.strips)) for track in animation.nla_tracks])
        for strip in rigs.live_strips(owner):
            if strip.type != "CLIP":
                raise _UnknownError
            # Blender stores a strip's present influence and time, whether they are keyed or not.
            self._add_struct(strip, ("influence", "strip_time"))
            self.values += [strip.use_animated_influence and strip.influence]
            self.values += [strip.use_animated_time and strip.strip_time]
            self._add_curves(strip.fcurves)
            self._animated |= self._add_action(strip.action, compat.slot_of(strip))
        driven = {Channel.of(curve): curve for curve in animation.drivers}
        idle = {channel for channel in driven if channel.bone and not self._counts(owner, channel.bone)}
        drivers = [curve for channel, curve in driven.items() if channel not in idle]
        self.values.append(list(driven))
        self._animated |= idle
        self._add_curves(drivers)
        for curve in drivers:
            self._add_driver(curve)

    def _counts(self, owner: ID, bone: str) -> bool:
        return owner != self.members[0] or bone in self._bones

    def _add_action(self, action: Action | None, slot: int, is_active: bool = False) -> set[tuple[str, int]]:
        self.values.append(action and (action.use_frame_range, action.frame_start, action.frame_end, action.use_cyclic))
        return self._add_curves(compat.curves_in(action, slot), is_active)

    def _add_curves(self, own: Iterable[FCurve], is_active: bool = False) -> set[tuple[str, int]]:
        """Returns the channels that they play. Only in an active action are a curve's times the scene's."""
        playing = set()
        for curve in own:
            if (address := curve.as_pointer()) not in self._seen:
                self._seen[address] = self._noted(curve, is_active)
            noted, plays = self._seen[address]
            self.values.append(noted)
            for modifier in curve.modifiers if noted[-1] else ():
                self._add_struct(modifier)
            if plays:
                playing.add(noted[0][:2])
        return playing

    def _noted(self, curve: FCurve, is_active: bool) -> tuple[tuple, bool]:
        frames, ends, points, modifiers = (-np.inf, np.inf), (), curve.keyframe_points, len(curve.modifiers)
        if len(points) > _MOST_KEYS:
            if not is_active or modifiers:
                raise _UnknownError
            frames, ends = self._frames, curve.range()[:]
        fields, group, (count, checksum) = _CURVE(curve), curve.group, key_arrays.checksum(curve, *frames)
        if not count and len(curve.sampled_points):
            raise _UnknownError
        is_muted, is_locked = (group.mute, group.lock) if group else (False, False)
        noted = fields, count, checksum, ends, is_muted, is_locked, modifiers
        return noted, bool(count and fields[5] and not (fields[2] or is_muted))

    def _add_driver(self, curve: FCurve) -> None:
        driver = curve.driver
        if driver.type == "SCRIPTED" and not driver.is_simple_expression:
            raise _UnknownError
        self.values.append(driver.is_valid)
        self._add_struct(driver)
        for variable in driver.variables:
            if variable.type == "CONTEXT_PROP":
                raise _UnknownError
            if variable.type == "SINGLE_PROP" and (target := variable.targets[0]).id:
                self._read.append((target.id, target.data_path))
        if driver.is_valid and curve.is_valid and not curve.mute:
            self._animated.add((curve.data_path, curve.array_index))

    def _add_driver_inputs(self) -> None:
        """The properties that drivers read. Custom properties matter in no other way."""
        for member, path in dict.fromkeys(self._read):
            if not path.startswith(_WATCHED_PATHS):
                raise _UnknownError
            try:
                value = member.path_resolve(path)
            except ValueError:
                value = None
            if not isinstance(value, int | float | str | None):
                raise _UnknownError
            self.values.append(path in self._paths[member] or value)

    def _add_transforms(self, member: Object) -> None:
        bones = member.pose.bones if member.pose else None
        prefixes = [f'pose.bones["{bpy.utils.escape_identifier(name)}"].' for name in bones.keys()] if bones else []  # noqa: SIM118
        for name, size in TRANSFORMS.items():
            values = _column(bones, name, np.float32, size).tolist() if bones else []
            values += getattr(member, name)[:]
            channels = [(prefix + name, axis) for prefix in (*prefixes, "") for axis in range(size)]
            pairs = zip(channels, values, strict=True)
            self.values.append([None if channel in self._animated else value for channel, value in pairs])

    def _add_constraints(self, member: Object, owners: list[Any]) -> None:
        animated = {path for path in self._paths[member] if path.endswith("influence")}
        for at, owner in enumerate(owners):
            for constraint in owner.constraints:
                for holder in constraint.targets if constraint.type == "ARMATURE" else (constraint,):
                    target = getattr(holder, "target", None)
                    is_on_mesh = target is not None and target.type == "MESH"
                    if is_on_mesh and (constraint.type == "SHRINKWRAP" or getattr(holder, "subtarget", "")):
                        raise _UnknownError
                if constraint.type in ("CAMERA_SOLVER", "FOLLOW_TRACK", "OBJECT_SOLVER", "GEOMETRY_ATTRIBUTE"):
                    raise _UnknownError
                is_animated = bool(animated) and constraint.path_from_id("influence") in animated
                self.values.append((at, constraint.type, is_animated or constraint.influence))
                self._add_struct(constraint, ("influence",))
                if constraint.type == "ACTION" and constraint.action:
                    self.values.append(getattr(getattr(constraint, "action_slot", None), "identifier", ""))
                    for slot in compat.slots_in(constraint.action):
                        self._add_action(constraint.action, slot)

    def _add_bones(self, rig: Object) -> None:
        rests, poses = rig.data.bones, rig.pose.bones
        if rig.pose.ik_solver != "LEGACY" or rig.data.is_editmode:
            raise _UnknownError
        self.values += [rig.data.pose_position, rests.keys(), poses.keys()]
        for bones, kind in ((rests, bpy.types.Bone), (poses, bpy.types.PoseBone)):
            self.values += [_column(bones, *column).tobytes() for column in _columns(kind)]
        self.values += [_column(rests, "matrix_local", np.float32, 16).tobytes()]
        self.values += [_column(rests, "tail_local", np.float32, 3).tobytes()]
        links = attrgetter("parent", "bbone_custom_handle_start", "bbone_custom_handle_end")
        self.values.append([other and other.name for bone in rests for other in links(bone)])
        self.values.append([bone.custom_shape is None for bone in poses])
        self.values.append([(one.is_visible_effectively, one.bones.keys()) for one in rig.data.collections_all])
        self._add_animation(rig.data)

    def _add_struct(self, struct: Any, left_out: tuple[str, ...] = ()) -> None:
        kind: type = type(struct)
        scalars, arrays, pointers, collections = _fields(kind, left_out)
        self.values.append(scalars(struct))
        for name in arrays:
            self.values.append(np.array(getattr(struct, name)).tobytes())
        for name in pointers:
            self.values.append(self._linked(getattr(struct, name)))
        for name in collections:
            for item in getattr(struct, name):
                self._add_struct(item)

    def _linked(self, target: Any) -> int | None:
        """An object's place in the walk. An action is added by whatever plays it."""
        if isinstance(target, Object):
            if target not in self.members:
                self.members.append(target)
            return self.members.index(target)
        if isinstance(target, ID) and not isinstance(target, Action):
            raise _UnknownError
        return None


def _column(bones: Any, name: str, dtype: type, size: int) -> Any:
    values: Any = np.empty(len(bones) * size, dtype)
    bones.foreach_get(name, values)
    return values


def _properties(kind: Any, left_out: tuple[str, ...]) -> list[Any]:
    """Those that can be edited or that hold others. Add-ons' own do not move a rig."""
    return [
        one
        for one in kind.bl_rna.properties
        if not (one.identifier.startswith(_IGNORED) or one.identifier in left_out or one.is_runtime)
        and (one.type in ("POINTER", "COLLECTION") or not one.is_readonly)
    ]


@cache
def _columns(kind: type) -> list[tuple[str, type, int]]:
    found = [one for one in _properties(kind, _POSED) if one.type in _DTYPES]
    return [(one.identifier, _DTYPES[one.type], max(getattr(one, "array_length", 0), 1)) for one in found]


@cache
def _fields(kind: type, left_out: tuple[str, ...]) -> tuple[attrgetter, list[str], list[str], list[str]]:
    """A getter for the single values, and the names of the arrays, the pointers and the collections."""
    groups: dict[str, list[str]] = {"": [], "ARRAY": [], "POINTER": [], "COLLECTION": []}
    for one in _properties(kind, (*left_out, "fcurves", "action_suitable_slots")):
        shape = "ARRAY" if getattr(one, "is_array", False) else one.type
        groups[shape if shape in groups else ""].append(one.identifier)
    return attrgetter("__class__.__name__", *groups[""]), groups["ARRAY"], groups["POINTER"], groups["COLLECTION"]
