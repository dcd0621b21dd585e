"""Refresh and live mode."""

import bpy
import numpy as np
import pytest
from blender_addon.live import watcher
from blender_addon.live.trails import Trails
from blender_addon.live.watcher import WATCHER
from blender_addon.write.pending import ghosts

import editing
import production_rigs
from presses import settle
from scenes import curve_of, curves, distance, joints, keys

ops = bpy.ops.followthrough
NEW = range(49, 97, 4)


def own_keys(rig):
    ops.flip_before()
    found = keys(rig.animation_data.action)
    ops.flip_before()
    return found


def misses(rig, target):
    """How far each variant's hips end from the waypoint."""
    return distance(ghosts.load(rig).places[:, -1, 0, :2], np.array(target.location[:2]))


@pytest.fixture
def waypoint(rig):
    ops.add_waypoint()
    ops.predict(variants=3)
    return bpy.context.object


def test_a_refresh_of_an_unchanged_scene_gives_the_same_variant(rig):
    ops.predict(variants=2, seed=5)
    ops.more_variants(variants=1, variety=0.9)
    for index in range(3):
        ops.show_variant(index=index)
        before = joints(rig, NEW)
        ops.refresh()
        assert distance(joints(rig, NEW), before).max() < 1e-3 and rig.followthrough.shown == index
    assert rig.followthrough.count == 3


def test_a_refresh_follows_a_target_by_small_steps_and_discard_restores_every_key(rig, waypoint):
    original, first = own_keys(rig), joints(rig, NEW)
    ops.show_variant(index=1)
    for _ in range(8):
        before = joints(rig, NEW)
        waypoint.location.x += 0.03
        ops.refresh()
        assert distance(joints(rig, NEW), before).max() < 0.15
    assert distance(joints(rig, [96], "Hips")[0, 0, :2], np.array(waypoint.location[:2])) < 0.1
    ops.show_variant(index=0)
    assert distance(joints(rig, NEW), first).max() < 1e-5
    ops.discard()
    assert keys(rig.animation_data.action) == original and len(bpy.data.actions) == 1


def test_live_mode_makes_the_shown_variant_first_and_the_rest_at_a_pause(rig, waypoint):
    updates = WATCHER.updates
    waypoint.location.x += 0.8
    bpy.context.view_layer.update()
    WATCHER.tick(bpy.context.scene)
    waypoint.location.x += 0.4  # The newest edit wins.
    assert WATCHER.running.indices == [0]
    settle()
    assert misses(rig, waypoint).max() < 0.1 and WATCHER.updates - updates in (1, 2)


def test_an_operator_does_not_wait_for_a_live_update(rig, waypoint):
    waypoint.location.x += 0.8
    WATCHER.tick(bpy.context.scene)
    ops.more_variants(variants=1)
    settle()
    assert rig.followthrough.count == 4 and misses(rig, waypoint).max() < 0.1


def test_nothing_happens_with_live_mode_off_or_while_a_keyed_target_plays(rig, waypoint):
    scene = bpy.context.scene
    for frame in (48, 96):
        waypoint.location.x += 0.2
        waypoint.keyframe_insert("location", frame=frame)
    settle()
    updates = WATCHER.updates
    scene.frame_set(70)
    settle()
    scene.followthrough.live = False
    rig.followthrough.pins[0].frame = 90
    settle()
    assert WATCHER.updates == updates
    scene.followthrough.live = True
    settle()
    assert WATCHER.updates == updates + 1


def test_an_edit_that_is_evaluated_with_the_next_frame_wakes_live_mode(rig, waypoint, monkeypatch):
    settle()
    woken = []
    monkeypatch.setattr(WATCHER, "wake", lambda: woken.append(True))
    waypoint.location.x += 0.5
    bpy.context.scene.frame_set(60)
    assert woken


def test_live_mode_follows_the_points_of_a_path(rig):
    curve = bpy.data.objects.new("Way", bpy.data.curves.new("Way", "CURVE"))
    bpy.context.scene.collection.objects.link(curve)
    points = curve.data.splines.new("POLY").points
    points.add(1)
    points[0].co, points[1].co = (0, -2.2, 0, 1), (0, -4.4, 0, 1)
    ops.predict(variants=1, path="Way")
    points[1].co.x = 1
    settle()
    assert joints(rig, [96], "Hips")[0, 0, 0] > 0.8


def test_a_changed_key_pose_is_followed_and_accepted(rig):
    ops.in_between(start=10, end=30, variants=2)
    before = joints(rig, [28], "Hips")[0, 0]
    sideways = next(c for c in curves(rig.animation_data.action) if c.data_path.endswith('"Hips"].location'))
    for key in sideways.keyframe_points:
        key.co.y += 0.3 * (key.co.x >= 30)
    rig.animation_data.action.update_tag()
    settle()
    assert abs(joints(rig, [28], "Hips")[0, 0, 0] - before[0]) > 0.2
    shown = joints(rig, range(8, 34))
    ops.accept()
    assert distance(joints(rig, range(8, 34)), shown).max() < 1e-4 and len(bpy.data.actions) == 1


def test_a_pin_out_of_reach_is_approached_and_named_until_it_comes_back(rig):
    ops.predict(variants=1)
    target = Trails.of(bpy.context.scene, rig).pin_for(bpy.context.scene, rig, "LEFT_HAND", 80).target
    assert distance(np.array(target.location), joints(rig, [80], "LeftHand")[0, 0]) < 1e-4
    target.location.z += 3
    settle()
    assert "out of reach" in rig.followthrough.notes and joints(rig, [80], "LeftHand")[0, 0, 2] > 1.7
    target.location.z -= 2.7
    settle()
    assert distance(np.array(target.location), joints(rig, [80], "LeftHand")[0, 0]) < 0.01
    assert not rig.followthrough.notes


def test_a_point_of_the_hips_trail_becomes_a_waypoint_that_faces_as_the_body_does(rig):
    rig.rotation_euler.z = 2
    ops.predict(variants=1)
    trails = Trails.of(bpy.context.scene, rig)
    pin = trails.pin_for(bpy.context.scene, rig, "ROOT", 72)
    assert (pin.limb, pin.start, pin.end) == ("ROOT", 72, 72) and pin.target.rotation_euler.z == pytest.approx(
        2, abs=0.25
    )
    assert trails.pin_for(bpy.context.scene, rig, "ROOT", 72) == pin and trails.points[-1] == 48


def test_a_refresh_moves_the_control_objects_too(rig):
    production_rigs.with_object_ik(rig)
    bpy.context.scene.frame_set(48)
    bpy.context.scene.followthrough.length = 24
    ops.add_waypoint()
    ops.predict(length=24, variants=1)
    before, count = joints(rig, [72], "LeftFoot")[0, 0], len(bpy.data.objects)
    bpy.context.object.location.x += 0.4
    ops.refresh()
    assert joints(rig, [72], "LeftFoot")[0, 0, 0] > before[0] + 0.15 and len(bpy.data.objects) == count


@pytest.mark.parametrize("edit", ["value", "added", "deleted", "handle"])
def test_a_polished_key_outlasts_live_refresh_and_a_look_at_other_variants(rig, waypoint, edit):
    def polished():
        return [key for key in keys(bpy.data.actions["Walk"])[curve.data_path, 1] if 79.5 < key[0] < 81]

    curve = curve_of(rig.animation_data.action, "Head")
    key = curve.keyframe_points[79]
    if edit == "value":
        key.co_ui.y = 0.25
    elif edit == "added":
        curve.keyframe_points.insert(80.5, 0.25)
    elif edit == "deleted":
        curve.keyframe_points.remove(key)
    else:
        key.interpolation, key.handle_left_type, key.handle_right_type = "LINEAR", "FREE", "FREE"
    curve.update()
    before = curve.evaluate(90)
    waypoint.location.x += 0.5
    settle()
    for step in (ops.refresh, ops.flip_before, ops.flip_before, ops.step_variant, lambda: ops.step_variant(by=-1)):
        step()
    ops.accept()
    assert curve.evaluate(90) != before and len(bpy.data.actions) == 1
    if edit == "handle":
        assert [key[6:8] for key in polished()] == [[1, 0]]
    else:
        assert [key[1] for key in polished()][-1:] == [0.25] * (edit != "deleted")


def test_polish_of_a_variant_that_is_not_accepted_is_kept_in_an_action(rig, waypoint):
    curve_of(rig.animation_data.action, "Head").keyframe_points[79].co_ui.y = 0.25
    ops.show_variant(index=1)
    second = joints(rig, NEW)
    ops.accept()
    assert distance(joints(rig, NEW), second).max() == 0
    assert curve_of(bpy.data.actions["Walk (edited variant)"], "Head").evaluate(80) == 0.25


@pytest.mark.parametrize("set_up", ["plain", "NLA strip", "IK"])
def test_unkeyed_posing_outlasts_live_and_every_button(rig, set_up):
    production_rigs.with_object_ik(rig) if set_up == "IK" else editing.SET_UPS[set_up](rig)
    bpy.context.scene.frame_set(48)
    bpy.context.scene.followthrough.length = 12
    ops.add_gaze()
    bpy.context.scene.frame_set(30)
    rig.pose.bones["RightHand"].rotation_quaternion.x = 0.5

    def drag():
        bpy.context.object.location.x += 0.5
        settle()

    press = lambda: ops.predict(frame=48, length=12, variants=2)  # noqa: E731
    for step in (press, drag, ops.refresh, ops.step_variant, ops.flip_before, ops.discard, press, ops.accept):
        step()
        seen = rig.evaluated_get(bpy.context.evaluated_depsgraph_get())
        assert {one.pose.bones["RightHand"].rotation_quaternion.x for one in (rig, seen)} == {0.5}, step


@pytest.mark.parametrize("edit", ["frame", "target", "key"])
def test_undo_and_redo_take_the_motion_back_with_its_inputs(rig, edit):
    def motion():
        settle()
        return joints(bpy.data.objects["Sample"], NEW)

    ops.add_waypoint()
    ops.predict(variants=2)
    before = motion()
    for _ in range(2):
        bpy.ops.ed.undo_push()
    if edit == "frame":
        rig.followthrough.pins[0].frame = 76
    elif edit == "target":
        bpy.context.object.location.x += 1
    else:
        curve_of(rig.animation_data.action, "LeftUpperArm").keyframe_points[47].co_ui.y += 0.3
        rig.animation_data.action.update_tag()
    bpy.ops.ed.undo_push()  # Live writes after this step.
    after = motion()
    assert distance(after, before).max() > 0.05
    for step, wanted in ((bpy.ops.ed.undo, before), (bpy.ops.ed.redo, after), (bpy.ops.ed.undo, before)):
        step()
        assert distance(motion(), wanted).max() < 2e-3
    ops.discard()
    assert len(bpy.data.actions) == 1  # Nothing of ours was taken for polish.


@pytest.mark.parametrize("mover", ["strip", "driver", "parent", "renamed bone"])
def test_playback_alone_is_no_edit(rig, mover):
    ops.add_gaze()
    moved = ball = bpy.context.object
    if mover == "parent":
        bpy.context.scene.collection.objects.link(moved := bpy.data.objects.new("Bird", None))
        ball.parent = moved
    if mover == "strip":
        for frame in (48, 96):
            ball.location.x += 1
            ball.keyframe_insert("location", frame=frame)
        editing.in_a_strip(ball)
    else:
        moved.driver_add("location", 0).driver.expression = "frame / 50"
    ops.predict(variants=1)
    updates = WATCHER.updates
    if mover == "renamed bone":
        rig.data.bones["Head"].name = "Skull"
    for frame in (20, 60, 61):
        bpy.context.scene.frame_set(frame)
        settle()
    assert WATCHER.updates == updates
    ball.location.z += 1
    if mover == "strip":
        ball.animation_data.nla_tracks[0].strips[0].frame_start_ui += 5
    settle()
    assert WATCHER.updates == updates + 1


def test_live_waits_for_a_render(rig, waypoint, tmp_path):
    scene, seen = bpy.context.scene, []
    bpy.ops.object.camera_add()
    scene.camera, scene.render.engine, scene.cycles.samples = bpy.context.object, "CYCLES", 1
    scene.render.resolution_percentage, scene.cycles.use_denoising, updates = 1, False, WATCHER.updates
    waypoint.location.x += 1
    bpy.app.handlers.render_post.append(lambda *_: seen.append((WATCHER.tick(scene), WATCHER.running)))
    bpy.ops.render.render()
    bpy.app.handlers.render_post.pop()
    settle()
    assert seen == [(None, None)] and WATCHER.updates == updates + 1


def test_keys_stay_where_they_are_in_memory_while_a_tool_drags_them(rig, monkeypatch):
    editing.sparse(rig)
    ops.in_between(start=14, end=34, variants=1)
    curve, before = curve_of(rig.animation_data.action, "Hips", 0, "location"), joints(rig, [16], "Hips")[0, 0]
    monkeypatch.setattr(watcher, "_is_dragging", lambda: True)
    curve.keyframe_points[1].co_ui.y += 0.3
    curve.update()
    rig.animation_data.action.update_tag()
    bpy.context.view_layer.update()
    addresses, updates = [key.as_pointer() for key in curve.keyframe_points], WATCHER.updates
    while WATCHER.updates == updates:
        WATCHER.tick(bpy.context.scene)
    assert [key.as_pointer() for key in curve.keyframe_points] == addresses
    monkeypatch.undo()
    settle()
    assert joints(rig, [16], "Hips")[0, 0, 0] > before[0] + 0.1
    assert abs(np.diff([curve.evaluate(frame) for frame in (13, 14, 15)], 2)) < 0.03


@pytest.mark.parametrize("frame", [42.5, 60])
def test_a_key_that_is_being_dragged_past_others_keeps_its_index(rig, waypoint, monkeypatch, frame):
    curve, updates = curve_of(rig.animation_data.action, "Head"), WATCHER.updates
    monkeypatch.setattr(watcher, "_is_dragging", lambda: True)
    curve.keyframe_points[39].co_ui.x = frame  # The Dope Sheet sorts keys only when they are dropped.
    times, value = [key.co.x for key in curve.keyframe_points], curve.keyframe_points[39].co.y
    waypoint.location.x += 0.5
    bpy.context.view_layer.update()
    while WATCHER.updates == updates:
        WATCHER.tick(bpy.context.scene)
    assert [key.co.x for key in curve.keyframe_points] == times and curve.keyframe_points[39].co.y == value


@pytest.mark.parametrize("ending", ["accept", "discard"])
def test_a_pin_from_a_trail_ends_with_its_variants(rig, waypoint, ending):
    Trails.of(bpy.context.scene, rig).pin_for(bpy.context.scene, rig, "LEFT_HAND", 80)
    ops.predict(frame=48, variants=1)
    assert len(rig.followthrough.pins) == 2
    getattr(ops, ending)()
    assert [pin.target for pin in rig.followthrough.pins] == [waypoint] and "Pin" not in bpy.data.objects


def test_a_range_too_short_for_trail_points_has_no_empty_stroke(rig, extension):
    ops.in_between(start=10, end=14, variants=1)
    assert [len(one.lines) for one in extension.ui.marks.of_trails(bpy.context.scene, rig)] == [20]
