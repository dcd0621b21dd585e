"""A press follows the very data blocks that were chosen, while they are in the scene, and leaves no trace there."""

import bpy
import numpy as np
import pytest

from presses import settle
from scenes import click, curve_of, distance, joints, keys, matrices

ops = bpy.ops.followthrough


def added(name, data=None, place=(0, 0, 0)):
    bpy.context.scene.collection.objects.link(member := bpy.data.objects.new(name, data))
    member.location = place
    return member


def ramp():
    mesh = bpy.data.meshes.new("Ramp")
    mesh.from_pydata([(-2, -2.3, 0), (-2, -7, 1), (2, -7, 1), (2, -2.3, 0)], [], [range(4)])
    return added("Ramp", mesh)


def way():
    points = (curve := bpy.data.curves.new("Way", "CURVE")).splines.new("POLY").points
    points.add(1)
    points[0].co, points[1].co = (0, -2.2, 0, 1), (1.2, -4.2, 0, 1)
    return added("Way", curve)


def delete(member, rig, how):
    """X only unlinks an object that something points to. The Outliner's Delete removes it."""
    if how == "outliner":
        bpy.data.objects.remove(member)
    else:
        with bpy.context.temp_override(selected_objects=[member]):
            bpy.ops.object.delete()
    bpy.context.view_layer.objects.active = rig


@pytest.mark.parametrize("how", ["X", "outliner"])
@pytest.mark.parametrize("kind", ["ground", "path", "ROOT", "LEFT_HAND", "GAZE"])
def test_a_renamed_input_goes_on_steering_and_a_deleted_one_does_not(rig, kind, how):
    ops.predict(variants=1)
    plain, given = joints(rig, [96]), {}
    if kind in ("ground", "path"):
        member = ramp() if kind == "ground" else way()
        given[kind] = member.name
    else:
        member = added("Target", place=(0.8, -4.2, 1.3))
        ops.add_pin(limb=kind, start=96 - 20 * (kind == "GAZE"), end=96, target=member.name)
    ops.predict(frame=48, variants=1, **given)
    steered, member.name = joints(rig, [96]), "Renamed"
    ops.refresh()
    assert distance(joints(rig, [96]), steered).max() < 1e-3 < 0.02 < distance(steered, plain).max()
    delete(member, rig, how)
    settle()
    assert distance(joints(rig, [96]), plain).max() < 1e-3 and "was deleted" in rig.followthrough.notes


def test_a_switch_spares_its_action_under_any_name(rig):
    walk = rig.animation_data.action
    before = keys(walk)
    ops.vary(start=10, end=30, variants=1)
    ops.switch(frame=30, action="Walk", variants=1)
    shown, walk.name = joints(rig, [80]), "Walk v2"
    ops.refresh()
    ops.accept()
    assert keys(walk) == before and walk.use_fake_user and distance(joints(rig, [80]), shown).max() < 1e-4


def test_like_reads_the_rigs_own_action_without_its_variant_and_outlasts_it(rig):
    like = rig.animation_data.action.copy()
    ops.predict(frame=24, length=24, variants=1, like="Walk")
    shown = joints(rig, [48])
    ops.refresh()
    assert distance(joints(rig, [48]), shown).max() < 1e-4
    ops.predict(frame=24, length=24, variants=1, like=like.name)
    bpy.data.actions.remove(like)
    ops.more_variants()
    assert "action to move like, 'Walk.001', was deleted" in rig.followthrough.notes


def test_the_panel_gives_the_chosen_block_and_not_another_of_its_name(rig, tmp_path):
    scene, walk = bpy.context.scene, rig.animation_data.action
    scene.followthrough.variants, scene.followthrough.ground_collection = 1, bpy.data.collections.new("Ground")
    scene.collection.children.link(scene.followthrough.ground_collection)
    scene.followthrough.ground_collection.objects.link(ramp())
    added("Ground", bpy.data.meshes.new("Bare"))
    click("predict")
    assert np.diff(joints(rig, [48, 96], "Hips")[:, 0, 2]) > 0.2
    ops.discard()
    curve_of(walk, "Head").modifiers.new("GENERATOR").coefficients = (0.6, 0)
    bpy.data.libraries.write(str(tmp_path / "library.blend"), {walk}, fake_user=True)
    curve_of(walk, "Head").modifiers[0].mute = True
    with bpy.data.libraries.load(str(tmp_path / "library.blend"), link=True) as (_, linked):
        linked.actions = ["Walk"]
    scene.followthrough.action = linked.actions[0]
    scene.frame_set(48)
    click("switch")
    assert rig.animation_data.action == walk and curve_of(walk, "Head").evaluate(100) > 0.4


@pytest.mark.parametrize("use", [None, "constraint", "child", "driver", "path", "pin"])
def test_a_pins_object_goes_with_it_unless_something_uses_it(rig, use):
    ops.add_waypoint()
    ring, other, scene = bpy.context.object, added("Other"), bpy.context.scene
    if use == "constraint":
        other.constraints.new("TRACK_TO").target = ring
    elif use == "child":
        other.parent = ring
    elif use == "driver":
        scene.driver_add("gravity", 2).driver.variables.new().targets[0].id = ring
    elif use == "path":
        scene.followthrough.path = ring
    elif use == "pin":
        ops.add_pin(limb="GAZE", target=ring.name)
    ops.remove_pin(index=0)
    assert ("Waypoint" in scene.objects) == bool(use)


def test_handlers_never_see_a_scene_that_is_only_read(rig):
    rig.pose.bones["Head"].constraints.new("LIMIT_SCALE")
    seen, handlers = set(), bpy.app.handlers
    lists = (handlers.frame_change_pre, handlers.frame_change_post, handlers.depsgraph_update_post)
    for one in lists:
        one.append(lambda scene, *_: seen.add((scene.name, scene.frame_current)))
    before = [list(one) for one in lists]
    ops.predict(length=8, variants=1)
    ops.accept(reduce_keys=True)
    assert [list(one) for one in lists] == before
    for one in lists:
        one.pop()
    assert seen == {(bpy.context.scene.name, 48)}


@pytest.mark.parametrize("kind", ["baked", "not baked", "child"])
def test_a_simulated_target_is_read_as_it_plays(rig, kind):
    scene = bpy.context.scene
    bpy.ops.mesh.primitive_ico_sphere_add(radius=0.1, location=(0, -7, 5))
    bpy.ops.rigidbody.object_add()
    target, scene.gravity.z = bpy.context.object, -0.7
    if kind == "baked":
        with bpy.context.temp_override(point_cache=scene.rigidbody_world.point_cache):
            bpy.ops.ptcache.bake(bake=True)
    if kind == "child":
        ball, target = target, added("Child")
        target.parent = ball
    bpy.context.view_layer.objects.active = rig
    scene.frame_set(48)
    rig.pose.bones["LeftHand"].rotation_quaternion.x = 0.5
    ops.add_pin(limb="GAZE", start=60, end=96, target=target.name)
    ops.predict(variants=1)
    assert (scene.frame_current, rig.pose.bones["LeftHand"].rotation_quaternion.x) == (48, 0.5)
    simulated, keyed = matrices(rig, [94], ["Head"]), added("Keyed")
    for frame in range(1, 97):
        scene.frame_set(frame)
        keyed.location = target.matrix_world.translation
        keyed.keyframe_insert("location")
    rig.followthrough.pins[0].target = keyed
    ops.refresh()
    assert keyed.location.z < 1 and np.abs(matrices(rig, [94], ["Head"]) - simulated).max() < 0.01
