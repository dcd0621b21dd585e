"""Prompts, reference actions, and the targets that one click makes."""

import bpy
import numpy as np
import pytest
from blender_addon.data import rigs
from blender_addon.read import origins
from blender_addon.settings.planning import planned_reading
from blender_addon.ui import marks, panel

from followthrough.acting.reading import summary
from layouts import drawn
from presses import settle
from scenes import distance, joints, keys

ops = bpy.ops.followthrough


def test_the_panel_shows_and_moves_the_parts_of_a_prompt(rig):
    settings = bpy.context.scene.followthrough
    settings.prompt, settings.length = "walk, then run", 72
    assert settings.part_1 == 84 and "From" in [control.name for control in drawn(panel.Main)]
    settings.part_1 = 500
    assert settings.prompt == "walk, then at frame 119 run"
    settings.part_1 = 60
    bands = [(band.first, band.last, band.label) for band in marks.bands(bpy.context.scene, rig, True)]
    assert bands == [(48, 60, "walk"), (60, 120, "run")]


def test_the_list_adds_an_action_or_a_manner_to_the_prompt(rig):
    for name in ("sad", "sit down"):
        ops.add_to_prompt(name=name)
    assert list(map(summary, planned_reading(bpy.context.scene).parts)) == ["walk + sad", "sit down"]


def test_upper_bodies_keep_their_names_through_more_and_refresh(rig):
    ops.vary(start=2, end=47, lock={"LEFT_LEG", "RIGHT_LEG"}, variants=3)
    ops.more_variants(variants=2)
    settle()
    names = [origin.name for origin in origins.load(rig)]
    ops.refresh()
    assert names[0] == "" and len(set(names)) == 5 and names == [origin.name for origin in origins.load(rig)]


def test_the_panels_directions_are_saved_and_more_keeps_them(rig, tmp_path):
    settings = bpy.context.scene.followthrough
    settings.prompt, settings.like = "crouch", rig.animation_data.action.copy()
    name = settings.like.name
    ops.predict(prompt=settings.prompt, like=name, variants=1)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "directed.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "directed.blend"))
    rig, settings = bpy.context.object, bpy.context.scene.followthrough
    assert (settings.prompt, settings.like.name) == ("crouch", name)
    settings.prompt = "jump"
    ops.more_variants(variants=1)
    assert rig.followthrough.shown == 1 and joints(rig, [94], "Hips")[0, 0, 2] < 0.75


def test_the_motion_takes_the_manner_of_an_action_and_leaves_it_alone(rig):
    walk = rig.animation_data.action
    stooped = rig.animation_data.action = walk.copy()
    if hasattr(stooped, "slots"):
        rig.animation_data.action_slot = stooped.slots[0]
    spine = rig.pose.bones["Spine"]
    for frame in range(1, 49):
        spine.rotation_quaternion = (np.cos(0.5), np.sin(0.5), 0, 0)
        spine.keyframe_insert("rotation_quaternion", frame=frame)
    wanted, before = joints(rig, range(1, 49), "Head")[..., 2].mean(), keys(stooped)
    rig.animation_data.action = walk
    ops.predict(frame=48, like=stooped.name, variants=1)
    assert abs(joints(rig, range(76, 97), "Head")[..., 2].mean() - wanted) < 0.08 and keys(stooped) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"like": "Absent"}, "no action 'Absent'"), ({"prompt": "歩く"}, "English"), ({"prompt": "go " * 700}, "Shorten")],
)
def test_a_bad_direction_gets_a_message_and_changes_no_key(rig, arguments, message):
    before = keys(rig.animation_data.action)
    with pytest.raises(RuntimeError, match=message):
        ops.predict(**arguments)
    assert keys(rig.animation_data.action) == before and not rig.followthrough.count


def test_one_click_makes_a_waypoint_that_the_body_walks_to(rig):
    rig.rotation_euler.z, rig.scale = 1.0, (2, 2, 2)
    bpy.context.view_layer.update()
    count = len(bpy.data.objects)
    ops.add_waypoint()
    target, (pin,) = bpy.context.object, rig.followthrough.pins
    assert (pin.limb, pin.frame, pin.stay, pin.target) == ("ROOT", 96, 0, target) and rigs.active_rig(
        bpy.context
    ) == rig
    assert abs(target.location.z) < 0.1 and target.rotation_euler.z == pytest.approx(1, abs=0.2)
    target.location.x += 1
    ops.predict(variants=1)
    assert distance(joints(rig, [96], "Hips")[0, 0, :2], np.array(target.location[:2])) < 0.2
    assert not rig.followthrough.notes
    ops.discard()
    ops.remove_pin(index=0)
    assert len(bpy.data.objects) == count and bpy.context.object == rig


def test_one_click_makes_a_gaze_target(rig):
    ops.add_gaze()
    (stroke,) = marks.of_controls(bpy.context.scene, rig)
    assert stroke.label == "Gaze 60 to 96" and abs(bpy.context.object.location.z - stroke.lines[0, 0, 2]) < 1e-4
    with pytest.raises(RuntimeError, match="needs a target"):
        ops.add_pin(limb="GAZE")
