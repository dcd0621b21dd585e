"""A variant changes its own range of the animator's action, and all else is Blender's ordinary business."""

import bpy
import numpy as np
import pytest

import editing
import production_rigs
from scenes import click, curve_of, curves, distance, empty, joints, keys, load, play
from shared_data import shared

ops = bpy.ops.followthrough


@pytest.mark.parametrize("set_up", editing.SET_UPS)
def test_any_work_ends_as_on_a_rig_with_nothing_pending(sample_file, set_up):
    editing.run(sample_file, set_up, 5)


@pytest.mark.parametrize(
    "pattern", ["rigs/cmu_12_03.bvh", "rigs/ue4_ThirdPersonRun.fbx", "rigs/cc_idle.glb", "rigs/quaternius_Clara.blend"]
)
def test_discard_gives_an_imported_action_back_to_the_last_bit(pattern):
    rig = load(shared(pattern), "Run" * ("Clara" in pattern))
    before, names = keys(rig.animation_data.action), bpy.data.actions.keys()
    ops.vary(start=3, end=14, variants=2)
    for step in (ops.step_variant, ops.flip_before, ops.refresh, ops.discard):
        step()
    assert keys(rig.animation_data.action) == before and bpy.data.actions.keys() == names


def test_without_the_extension_the_replaced_keys_are_in_the_file(rig, extension, tmp_path):
    before = curve_of(rig.animation_data.action, "Head").evaluate(20)
    ops.vary(start=10, end=30, variants=1)
    extension.unregister()
    try:
        for _ in range(2):
            bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "shot.blend"))
            bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "shot.blend"))
        replaced = curve_of(bpy.data.actions["Walk (replaced keys)"], "Head")
        assert replaced.evaluate(20) == before and replaced.range()[:] == (11, 29)
    finally:
        extension.register()
    ops.discard()
    assert curve_of(bpy.data.actions["Walk"], "Head").evaluate(20) == before and len(bpy.data.actions) == 1


@pytest.mark.parametrize("mode", ["REPEAT", "REPEAT_OFFSET", "MIRROR"])
@pytest.mark.parametrize("span", [(10, 20), (40, 60), (-30, -10), (150, 170)])
def test_a_cycle_stays_endless(rig, mode, span):
    editing.sparse(rig)
    for curve in curves(rig.animation_data.action):
        cycles = curve.modifiers.new("CYCLES")
        cycles.mode_before = cycles.mode_after = mode
    bpy.context.scene.frame_end = 100
    shot, far = [frame for frame in range(1, 101) if not span[0] < frame < span[1]], np.arange(-900, 900, 7)
    own, before = keys(rig.animation_data.action), [joints(rig, frames, "Hips", "LeftFoot") for frames in (shot, far)]
    ops.vary(start=span[0], end=span[1], variants=1)
    ops.discard()
    assert keys(rig.animation_data.action) == own
    ops.vary(start=span[0], end=span[1], variants=1)
    ops.accept()
    assert distance(joints(rig, shot, "Hips", "LeftFoot"), before[0]).max() < 1e-4
    assert np.mean(distance(joints(rig, far, "Hips", "LeftFoot"), before[1]).max(1) < 1e-3) > 0.75


def test_a_loop_of_a_cycle_is_its_new_cycle(rig):
    for curve in curves(rig.animation_data.action):
        curve.modifiers.new("CYCLES").mode_after = "REPEAT_OFFSET"
    ops.loop(start=1, end=48, variants=1)
    ops.accept()
    assert {curve.range()[:] for curve in curves(rig.animation_data.action)} == {(1, 48)}


@pytest.mark.parametrize(("ending", "end"), [("accept", 60), ("discard", 48)])
def test_a_manual_frame_range_grows_to_hold_new_keys(rig, ending, end):
    action = rig.animation_data.action
    action.use_frame_range, action.frame_start, action.frame_end = True, 1, 48
    ops.predict(frame=48, length=12, variants=1)
    action.frame_start = 5
    getattr(ops, ending)()
    assert action.frame_range[:] == (5, end)


def test_renaming_and_reparenting_bones_leaves_each_its_keys(rig):
    before = keys(rig.animation_data.action)
    ops.vary(start=10, end=30, variants=2)
    bpy.ops.object.mode_set(mode="EDIT")
    rig.data.edit_bones["LeftFingers"].parent = rig.data.edit_bones["Hips"]
    for bone in rig.data.edit_bones:
        bone.name = "x_" + bone.name
    bpy.ops.object.mode_set(mode="OBJECT")
    ops.more_variants(variants=1)
    ops.discard()
    assert {
        (path.replace("x_", ""), axis): own for (path, axis), own in keys(bpy.data.actions["Walk"]).items()
    } == before


def test_a_duplicate_has_variants_of_its_own(rig):
    before = keys(rig.animation_data.action)
    ops.vary(start=10, end=30, variants=2)
    bpy.ops.object.duplicate()
    copy = bpy.context.object
    for old, new in (("LeftHand", "Hand"), ("RightHand", "LeftHand"), ("Hand", "RightHand")):
        copy.data.bones[old].name = new
    ops.step_variant()
    ops.accept()
    accepted = keys(copy.animation_data.action)
    bpy.context.view_layer.objects.active = rig
    ops.discard()
    assert keys(rig.animation_data.action) == before and keys(copy.animation_data.action) == accepted
    assert bpy.data.actions.keys() == ["Walk", "Walk.001"]


@pytest.mark.parametrize("ending", ["accept", "discard"])
def test_a_linked_duplicate_follows_its_rig(rig, ending):
    production_rigs.with_object_ik(rig)
    names = bpy.data.actions.keys()
    ops.predict(frame=48, length=6, variants=2)
    for member in bpy.context.scene.objects:
        member.select_set(member == rig or member.followthrough.leader == rig)
    bpy.ops.object.duplicate(linked=True)
    copy, bpy.context.view_layer.objects.active = bpy.context.object, rig
    getattr(ops, ending)()
    assert not any(member.followthrough.count for member in bpy.data.objects) and bpy.data.actions.keys() == names
    assert copy.animation_data.action == rig.animation_data.action and not copy.animation_data.nla_tracks


def test_a_copy_that_was_edited_outlasts_discard_and_the_shared_action_does_not_change(rig):
    rig["role"], walk = "", rig.animation_data.action
    editing.shared(rig)
    before = keys(walk)
    ops.predict(frame=48, length=6, variants=1)
    ops.discard()
    assert rig.animation_data.action == walk and len(bpy.data.actions) == 1
    ops.predict(frame=48, length=6, variants=1)
    rig.animation_data.action.pose_markers.new("contact")
    ops.discard()
    assert keys(rig.animation_data.action) == keys(walk) == before
    assert [len(action.pose_markers) for action in (walk, rig.animation_data.action)] == [0, 1]


@pytest.mark.parametrize("ending", ["accept", "discard"])
@pytest.mark.parametrize("set_up", ["plain", "NLA strip"])
def test_an_override_ends_the_variants_and_pins_of_its_library(rig, tmp_path, set_up, ending):
    editing.SET_UPS[set_up](rig)
    own = joints(rig, [20, 45])
    ops.add_pin(limb="LEFT_HAND", start=150, end=160)
    ops.vary(start=10, end=47, variants=2)
    ops.show_variant(index=1)
    second = joints(rig, [20, 45])
    ops.show_variant(index=0)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "character.blend"))
    empty()
    with bpy.data.libraries.load(str(tmp_path / "character.blend"), link=True) as (_, linked):
        linked.objects = ["Sample"]
    bpy.context.scene.collection.objects.link(linked.objects[0])
    bpy.context.view_layer.objects.active = linked.objects[0].override_create(remap_local_usages=True)
    for step in (lambda: ops.show_variant(index=1), getattr(ops, ending), lambda: ops.remove_pin(index=0)):
        step()
        bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "shot.blend"))
        bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "shot.blend"))
    rig = bpy.context.object
    assert distance(joints(rig, [20, 45]), second if ending == "accept" else own).max() < 1e-5
    assert not rig.followthrough.count
    with pytest.raises(RuntimeError, match="the rig has 0"):
        ops.remove_pin(index=0)


def test_another_try_starts_where_the_variants_do_and_accept_goes_to_their_end(rig):
    scene = bpy.context.scene
    scene.followthrough.length, scene.followthrough.variants = 12, 1
    for frame in (1, 100):  # Between these keys, neither a whole number nor a driven one is its curve's value.
        rig["count"], rig.location.z = frame // 30, frame / 100
        rig.keyframe_insert('["count"]', frame=frame), rig.keyframe_insert("location", index=2, frame=frame)
    rig.driver_add("location", 2).driver.expression = "0"
    scene.frame_set(48)
    click("predict")
    scene.frame_set(55)
    scene.followthrough.length = 20
    click("predict")
    assert rig.followthrough.summary.endswith("49 to 68")
    click("accept")
    assert scene.frame_current == 68
    ops.predict(length=4, variants=1)
    ops.accept()
    assert scene.frame_current == 68  # A script's playhead is its own.
    click("predict")
    rig.pose.bones["Head"].rotation_quaternion.x = 0.5
    click("accept")
    assert (scene.frame_current, rig.pose.bones["Head"].rotation_quaternion.x) == (68, 0.5)


@pytest.mark.parametrize("frame", [2**31 - 1, 2**31 - 30, -(2**31), 2_000_000])
def test_a_frame_beyond_the_timeline_is_refused(rig, frame):
    presses = [lambda: ops.predict(frame=frame), lambda: ops.switch(frame=frame, action="Walk")]
    presses += [lambda: ops.predict(length=frame), lambda: ops.clean_up(end=frame)]
    presses += [lambda name=name: getattr(ops, name)(start=frame, end=frame) for name in ("vary", "loop", "in_between")]
    for press in presses:
        with pytest.raises(RuntimeError, match="beyond Blender's timeline"):
            press()
    ops.add_pin(limb="ROOT", start=min(frame, 50), end=max(frame, 52))
    ops.predict(frame=48, length=4, variants=1)
    rig.followthrough.pins[0].frame = rig.followthrough.pins[0].stay = 2**31 - 1
    assert rig.followthrough.count == 1 and rig.followthrough.pins[0].end == 2**31 - 1


@pytest.mark.parametrize("by", [10, -7.5])
@pytest.mark.parametrize("set_up", ["plain", "sparse"])
def test_the_replaced_keys_move_in_time_with_all_the_others(rig, set_up, by):
    def move(action):
        for curve in curves(action):
            for key in curve.keyframe_points:
                key.co_ui.x += by
            curve.update()

    editing.SET_UPS[set_up](rig)
    move(control := rig.animation_data.action.copy())
    ops.in_between(start=14, end=33, variants=2)
    ops.show_variant(index=1)
    second = joints(rig, [25])
    ops.show_variant(index=0)
    move(rig.animation_data.action)
    for step in (ops.flip_before, ops.step_variant):
        with pytest.raises(RuntimeError, match="moved in time"):
            ops.refresh()
        step()
    assert distance(joints(rig, [25 + by]), second).max() < 1e-5
    ops.discard()
    editing.check_same(editing.state_of(rig.animation_data.action), editing.state_of(control))
    assert len(bpy.data.actions) == 2


@pytest.mark.parametrize("ending", ["accept", "discard"])
def test_a_copy_of_the_action_that_the_rig_is_given_takes_the_variants(rig, ending):
    walk = rig.animation_data.action
    before = keys(walk)
    ops.vary(start=10, end=30, variants=2)
    play(rig, copy := walk.copy())
    ops.refresh()
    getattr(ops, ending)()
    assert keys(walk) == before and (keys(copy) == before) == (ending == "discard")


def test_a_strip_that_was_pushed_down_meanwhile_shrinks_again(rig):
    ops.predict(frame=48, length=12, variants=1)
    strip = editing.in_a_strip(rig)
    ops.discard()
    assert (strip.frame_end, len(rig.animation_data.nla_tracks)) == (48, 1)


def test_a_cycle_with_a_few_repeats_still_ends(rig):
    for curve in curves(rig.animation_data.action):
        cycles = curve.modifiers.new("CYCLES")
        cycles.mode_after, cycles.cycles_after = "REPEAT_OFFSET", 2
    bpy.context.scene.frame_end, frames = 60, range(30, 500, 11)
    before = joints(rig, frames, "Hips")
    for ending in (ops.discard, ops.accept):
        ops.vary(start=10, end=20, variants=1)
        ending()
        assert distance(joints(rig, frames, "Hips"), before).max() < 1e-4


@pytest.mark.parametrize("interpolation", ["BEZIER", "LINEAR", "CONSTANT"])
@pytest.mark.parametrize("task", [{"frame": 13, "length": 8}, {"frame": 48, "length": 4}])
def test_a_key_that_is_set_beside_the_range_is_like_its_own_neighbours(rig, task, interpolation):
    action = rig.animation_data.action
    for curve in curves(action):
        for key in reversed(curve.keyframe_points.values()):
            key.interpolation = interpolation
            if key.co.x not in (1, 6, 30, 40, 48):
                curve.keyframe_points.remove(key)
    control = action.copy()
    ops.predict(variants=1, **task)
    for one in (action, control):
        for frame in (9, 25, 60):
            play(rig, one)
            rig.pose.bones["Head"].rotation_quaternion.x = 0.1 + frame / 500
            rig.pose.bones["Head"].keyframe_insert("rotation_quaternion", index=1, frame=frame)
    play(rig, action)
    ops.discard()
    editing.check_same(editing.state_of(action), editing.state_of(control))
