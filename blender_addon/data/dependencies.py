"""The other objects that a rig's bones depend on, such as IK targets and hooked curves."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import bpy
from bpy.types import Driver, Object

_STANDS_FOR = "followthrough_stands_for"


def name_of(member: Object) -> str:
    """A stand-in goes by its original's name."""
    return member.get(_STANDS_FOR, member.name)


def original_of(member: Object) -> Object:
    """The object that a stand-in was copied from, which has the skin."""
    if not is_stand_in(member):
        return member
    return next(one for one in bpy.data.objects if one.name == name_of(member) and one.data == member.data)


def is_stand_in(member: Object) -> bool:
    return _STANDS_FOR in member


def objects_of(rig: Object) -> dict[str, Object]:
    """By name. Other armatures, and whatever carries the rig as a whole, are left out."""
    carriers = _reached([getattr(*link) for link in links_of(rig)], {rig})
    bones = [link for bone in rig.pose.bones for link in constraint_links(bone)] if rig.pose else []
    found = _reached([getattr(*link) for link in (*bones, *_driver_links(rig))], {rig, *carriers})
    return {name_of(member): member for member in found}


def with_carriers(members: list[Object], left_out: Object | None = None) -> list[Object]:
    """These objects, and all on which their places depend."""
    found = list(dict.fromkeys(members))
    for member in found:
        linked = dict.fromkeys(getattr(*link) for link in links_of(member))
        found += [other for other in linked if other != left_out and other not in found]
    return found


def links_of(member: Object) -> Iterator[tuple[Any, str]]:
    """Each owner and field by which an object's own place or shape depends on another object."""
    if member.parent:
        yield member, "parent"
    yield from constraint_links(member)
    yield from ((one, "object") for one in member.modifiers if one.type in ("HOOK", "ARMATURE") and one.object)
    if member.type != "ARMATURE":
        yield from _driver_links(member)


def constraint_links(owner: Any) -> Iterator[tuple[Any, str]]:
    for constraint in owner.constraints:
        for holder in constraint.targets if constraint.type == "ARMATURE" else (constraint,):
            fields = ("target", "pole_target", "space_object")
            yield from ((holder, field) for field in fields if getattr(holder, field, None))


def targets_of(driver: Driver) -> list[Any]:
    return [target for variable in driver.variables for target in variable.targets if isinstance(target.id, Object)]


@contextmanager
def stand_in(rig: Object) -> Iterator[Object]:
    """A copy of the rig, to try other animation on. It depends on copies of its objects, which follow the copy."""
    copies = {member: member.copy() for member in (rig, *objects_of(rig).values())}
    try:
        for member, copy in copies.items():
            copy[_STANDS_FOR] = name_of(member)
        for copy in copies.values() if len(copies) > 1 else ():
            bones = [link for bone in copy.pose.bones for link in constraint_links(bone)] if copy.pose else []
            for holder, field in (*links_of(copy), *bones, *_driver_links(copy)):
                if (target := getattr(holder, field)) in copies:
                    # Blender resets these when it is given another object.
                    names = [name for name in ("matrix_inverse", "matrix_parent_inverse") if hasattr(holder, name)]
                    kept = {name: getattr(holder, name).copy() for name in names}
                    for name, value in {field: copies[target], **kept}.items():
                        setattr(holder, name, value)
        yield copies[rig]
    finally:
        for copy in copies.values():
            bpy.data.objects.remove(copy)


def _driver_links(member: Object) -> list[tuple[Any, str]]:
    drivers = member.animation_data.drivers if member.animation_data else ()
    return [(target, "id") for curve in drivers for target in targets_of(curve.driver)]


def _reached(waiting: list[Object], left_out: set[Object]) -> list[Object]:
    found: list[Object] = []
    while waiting:
        member = waiting.pop()
        if member not in left_out and member not in found and member.type != "ARMATURE":
            found.append(member)
            waiting += [getattr(*link) for link in links_of(member)]
    return found
