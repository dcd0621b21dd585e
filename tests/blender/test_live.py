"""Refresh and live mode. Without a window no timer runs, so these tests tick the watcher themselves."""

import time

import bpy
import numpy as np
import pytest
from blender_addon.live.trails import Trails
from blender_addon.live.watcher import WATCHER
from blender_addon.write.pending import ghosts

import production_rigs
from scenes import curves, distance, joints, keys

ops = bpy.ops.followthrough
NEW = range(49, 97, 4)


def settle():
    bpy.context.view_layer.update()
    while (wait := WATCHER.tick(bpy.context.scene)) is not None:
        time.sleep(wait)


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


def test_a_pin_out_of_reach_leaves_the_motion_and_says_so_until_it_comes_back(rig):
    ops.predict(variants=1)
    target = Trails.of(bpy.context.scene, rig).pin_for(bpy.context.scene, rig, "LEFT_HAND", 80).target
    before = joints(rig, NEW)
    assert distance(np.array(target.location), joints(rig, [80], "LeftHand")[0, 0]) < 1e-4
    target.location.z += 3
    settle()
    assert "not up to date" in rig.followthrough.notes and distance(joints(rig, NEW), before).max() == 0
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
