"""A rig is read again after every edit that matters, and after nothing else."""

from contextlib import suppress

import bpy
import numpy as np
import pytest
from blender_addon.data import curves as bulk
from blender_addon.data.progress import finished
from blender_addon.read import reading, request
from blender_addon.rig import rotations, sampling
from blender_addon.settings.tasks import TaskSettings
from hypothesis import given, settings
from hypothesis import strategies as st

import scenes
from control_rigs import with_ik_legs
from followthrough.core import geometry
from followthrough.core.errors import FollowthroughError
from followthrough.humanoid.finding import slots

ops = bpy.ops.followthrough
ASKED = TaskSettings("predict", 12, 16, variants=1)


def action_of(rig):
    return rig.animation_data.action


def curve_of(rig, bone="LeftUpperArm"):
    return next(one for one in scenes.curves(action_of(rig)) if f'"{bone}"].rotation' in one.data_path)


def key_of(rig):
    return curve_of(rig).keyframe_points[5]


def empty(name):
    if name not in bpy.data.objects:
        bpy.context.scene.collection.objects.link(bpy.data.objects.new(name, None))
    return bpy.data.objects[name]


def constraint_of(rig):
    own = rig.pose.bones["Head"].constraints
    if not own:
        own.new("DAMPED_TRACK").target = empty("Aim")
    return own[0]


def driver_of(rig):
    if not len(rig.animation_data.drivers):
        rig["size"] = 1.0
        driver = rig.pose.bones["Head"].driver_add("scale", 1).driver
        target = driver.variables.new().targets[0]
        target.id, target.data_path, driver.expression = rig, '["size"]', "var"
    return rig.animation_data.drivers[0].driver


def strip_of(rig):
    tracks = rig.animation_data.nla_tracks
    if not tracks:
        mover = empty("Mover")
        for frame in (1, 20):
            mover.location.x = frame / 20
            mover.keyframe_insert("location", frame=frame)
        tracks.new().strips.new("Travel", 1, mover.animation_data.action)
    return tracks[0].strips[0]


def modifier_of(rig):
    own = curve_of(rig).modifiers
    return own[0] if len(own) else own.new("NOISE")


def parent_of(rig):
    rig.parent = empty("Parent")
    return rig.parent


def in_bulk(rig, amount):
    """As scripts do, which tells Blender of no update."""
    points = bulk.column(curve_of(rig), "co")
    points[7, 1] += amount
    curve_of(rig).keyframe_points.foreach_set("co", points.ravel())


def edit_bone(rig, name, field, value):
    bpy.ops.object.mode_set(mode="EDIT")
    setattr(rig.data.edit_bones[name], field, value(rig.data.edit_bones))
    bpy.ops.object.mode_set(mode="OBJECT")


def between_frames(rig):
    """Handles and interpolation show only where a frame has no key."""
    points = curve_of(rig).keyframe_points
    while points[6].co.x < 10:
        points.remove(points[6])
    points[5].handle_left_type = points[5].handle_right_type = "FREE"
    return points[5]


def setting(owner, field, value):
    return owner, lambda rig, amount: setattr(owner(rig), field, value(amount) if callable(value) else value)


def itself(rig):
    return rig


def bone(rig):
    return rig.pose.bones["LeftLowerArm"]


def scene(rig):
    return bpy.context.scene


# For each kind of edit: what it needs to be there, and the edit itself.
EDITS = {
    "key": setting(key_of, "co", lambda amount: (6, amount)),
    "keys in bulk": (itself, in_bulk),
    "new key": (itself, lambda rig, amount: curve_of(rig).keyframe_points.insert(-3, amount)),
    "deleted key": (itself, lambda rig, _: curve_of(rig).keyframe_points.remove(key_of(rig))),
    "handle": setting(between_frames, "handle_right", lambda amount: (7, amount)),
    "interpolation": setting(between_frames, "interpolation", "BOUNCE"),
    "muted curve": setting(curve_of, "mute", True),
    "locked curve": setting(curve_of, "lock", True),
    "muted group": setting(lambda rig: curve_of(rig).group, "mute", True),
    "new modifier": (itself, lambda rig, _: modifier_of(rig)),
    "modifier": setting(modifier_of, "strength", lambda amount: amount),
    "unkeyed pose": setting(bone, "scale", lambda amount: (1 + amount,) * 3),
    "rotation mode": setting(bone, "rotation_mode", "ZXY"),
    "lock": setting(bone, "lock_rotation", (True, False, False)),
    "inheritance": setting(lambda rig: bone(rig).bone, "use_inherit_rotation", False),
    "bone name": setting(lambda rig: rig.data.bones[1], "name", lambda amount: f"Bone {amount}"),
    "rest pose": (itself, lambda rig, amount: edit_bone(rig, "LeftLowerArm", "roll", lambda _: amount)),
    "bone parent": (itself, lambda rig, _: edit_bone(rig, "LeftHand", "parent", lambda bones: bones["LeftUpperArm"])),
    "new constraint": (itself, lambda rig, _: constraint_of(rig)),
    "influence": setting(constraint_of, "influence", lambda amount: amount),
    "constraint": setting(constraint_of, "track_axis", "TRACK_Z"),
    "target": setting(lambda rig: constraint_of(rig).target, "location", lambda amount: (amount, 1, 2)),
    "keyed target": (constraint_of, lambda rig, _: empty("Aim").keyframe_insert("location", frame=1) and lift("Aim")),
    "expression": setting(driver_of, "expression", lambda amount: f"var + {amount}"),
    "driver input": (driver_of, lambda rig, amount: rig.__setitem__("size", 1 + amount)),
    "object": setting(itself, "location", lambda amount: (0, amount, 0)),
    "delta": setting(itself, "delta_rotation_euler", lambda amount: (0, 0, amount)),
    "new parent": (lambda rig: lift("Parent"), lambda rig, _: parent_of(rig)),
    "parent": setting(parent_of, "rotation_euler", lambda amount: (0, 0, amount)),
    "new strip": (itself, lambda rig, _: strip_of(rig)),
    "strip": setting(strip_of, "scale", lambda amount: 1 + amount),
    "muted strip": setting(strip_of, "mute", True),
    "blending": (strip_of, lambda rig, amount: setattr(rig.animation_data, "action_influence", amount)),
    "body map": (itself, lambda rig, _: setattr(scene(rig).followthrough.bones, slots.COLLARS[0], "")),
    "frame rate": setting(lambda rig: scene(rig).render, "fps", 30),
    "stretching": setting(lambda rig: scene(rig).render, "frame_map_new", 200),
}


def lift(name):
    member = empty(name)
    member.location.z += 3
    if member.animation_data:
        member.keyframe_insert("location", frame=9)


def seen(rig):
    """All that a press takes from the rig, or why it refuses."""
    try:
        read = finished(request.prepare(bpy.context.scene, rig, ASKED))
    except FollowthroughError as error:
        return str(error)
    nodes = [(one.name, one.mode, *one.open_rotation, *one.open_location) for one in read.controls.graph.nodes]
    arrays = (read.clip.positions, read.clip.rotations, *vars(read.controls.take).values())
    return read.clip.fps, read.clip.skeleton.bones, read.controls.roles, nodes, [one.tobytes() for one in arrays]


def seen_anew(rig):
    reading.forget()
    return seen(rig)


def reading_of(rig):
    return finished(reading.reading_of(bpy.context.scene, rig, ASKED))


@pytest.mark.parametrize("kind", EDITS)
def test_each_kind_of_edit_is_read(rig, kind):
    set_up, edit = EDITS[kind]
    set_up(rig)
    before = seen(rig)
    assert reading_of(rig) is reading_of(rig)
    edit(rig, 0.4)
    assert before != seen(rig) == seen_anew(rig)


@settings(max_examples=10)
@given(st.lists(st.tuples(st.sampled_from(list(EDITS)), st.floats(0.1, 0.9)), min_size=3, max_size=5), st.booleans())
def test_no_series_of_edits_is_missed(sample_file, series, is_pending):
    bpy.ops.wm.open_mainfile(filepath=sample_file)
    rig = bpy.context.object
    if is_pending:
        ops.predict(frame=12, length=4, variants=1)
    seen(rig)
    for kind, amount in series:
        with suppress(KeyError):  # Its bone has been renamed.
            EDITS[kind][1](rig, amount)
        bpy.context.scene.frame_set(round(20 * amount))
        assert seen(rig) == seen_anew(rig)


def test_an_undo_is_read(rig):
    before = seen(rig)
    bpy.ops.ed.undo_push()
    key_of(rig).co.y += 0.3
    bpy.ops.ed.undo_push()
    assert seen(rig) != before
    bpy.ops.ed.undo()
    assert seen(bpy.context.object) == before


@pytest.mark.parametrize("has_ik", [False, True])
def test_playing_and_pending_variants_need_no_new_reading(rig, has_ik):
    first = reading_of(with_ik_legs(rig, poles=True) if has_ik else rig)
    ops.predict(frame=12, length=4, variants=1, seed=3)
    first = first if has_ik else reading_of(rig)
    ops.more_variants(variants=1)
    bpy.context.scene.frame_set(14)
    assert reading_of(rig) is first
    ops.discard()
    assert reading_of(rig) is first


def test_of_a_long_take_only_the_keys_near_the_press_count(rig):
    scenes.lengthen(action_of(rig), 5100)
    first, points = reading_of(rig), curve_of(rig).keyframe_points
    points[100].co.y += 0.3
    assert reading_of(rig) is first
    for key in (points[-220], points[-40]):
        before = seen(rig)
        key.co.y += 0.3
        assert before != seen(rig) == seen_anew(rig)


def test_a_rig_that_follows_a_mesh_is_always_read(rig):
    bpy.ops.mesh.primitive_plane_add()
    bone(rig).constraints.new("SHRINKWRAP").target = bpy.context.object
    assert reading_of(rig) is not reading_of(rig)


@given(st.sampled_from(["XYZ", "ZXY", "YZX"]), st.integers(0, 99))
def test_euler_angles_take_the_nearest_numbers_in_each_frame(mode, seed):
    random = np.random.default_rng(seed)
    turns, previous = geometry.from_vector(random.normal(0, 0.5, (40, 2, 3)).cumsum(0)), random.normal(0, 9, 3)
    for turn, numbers in zip(turns, rotations.to_numbers(turns, mode, previous), strict=True):
        previous = rotations._nearest(rotations._eulers(turn, mode), previous, np.ones(3))
        assert numbers == pytest.approx(previous)


@pytest.mark.parametrize("handles", ["AUTO", "VECTOR"])
@pytest.mark.parametrize("is_closed", [False, True])
def test_a_still_path_is_where_blender_has_it(rig, handles, is_closed):
    bpy.ops.curve.primitive_bezier_circle_add(location=(1, 2, 0), rotation=(0, 0.2, 1))
    path = bpy.context.object
    path.parent, path.delta_scale, path.data.resolution_u = rig, (2, 1, 1), 32
    rig.animation_data_clear()
    rig.rotation_euler.z, path.data.splines[0].use_cyclic_u = 1, is_closed
    for point in path.data.splines[0].bezier_points[1:3]:
        point.handle_left_type = point.handle_right_type = handles
    points = sampling.curve_points(bpy.context.scene, path, 1)
    bpy.context.view_layer.update()
    meshed = [path.matrix_world @ vertex.co for vertex in path.to_mesh().vertices]
    assert points == pytest.approx(np.array(meshed + meshed[:is_closed]), abs=1e-5)
