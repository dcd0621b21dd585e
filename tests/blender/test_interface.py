"""What can be checked without a window. `tools/dev.py window` does the rest with real clicks."""

import bpy
import numpy as np
import pytest
from blender_addon.ui import marks, menus, panel

from layouts import drawn
from scenes import distance, joints

ops = bpy.ops.followthrough


@pytest.mark.parametrize(
    "task", ["predict", "in_between", "vary", "switch", "loop", "clean_up", "pose", "retarget", "make_clip", "pending"]
)
def test_every_control_exists_and_has_a_tooltip(rig, task):
    ops.add_pin(limb="LEFT_FOOT", start=200, end=210)
    ops.add_pin(limb="ROOT", start=200, end=210)
    bpy.context.scene.followthrough.model, bpy.context.scene.followthrough.prompt = "OWN", "walk, then jump"
    if task == "pending":
        ops.predict(frame=48, length=4)
    else:
        bpy.context.scene.followthrough.task = task
    controls = [control for kind in (*panel.CLASSES, *menus.CLASSES) for control in drawn(kind)]
    assert len(controls) > 12 and [control.name for control in controls if len(control.description) < 12] == []


def test_the_first_press_shows_the_length_and_the_prompt(rig):
    assert [control.name for control in drawn(panel.Main)] == [
        "Overlay",
        "Task",
        "Length",
        "Prompt",
        "Find an Action",
        "Predict",
    ]
    assert all("DEFAULT_CLOSED" in kind.bl_options for kind in panel.CLASSES[1:])


def test_a_retargeted_motion_offers_no_more_variants(rig):
    ops.add_sample()
    ops.retarget(source=rig.name, frame=1)
    names = {control.identifier.rpartition("_OT_")[2] for control in drawn(panel.Main)}
    assert {"accept", "discard", "flip_before"} <= names and not {"more_variants", "refresh", "live"} & names


@pytest.mark.parametrize("mirror", [1, -1])
def test_each_ghost_is_where_its_variant_plays(rig, mirror):
    rig.location, rig.rotation_euler.z, rig.scale.x = (1, 2, 3), 0.7, mirror
    ops.predict(frame=48, length=24, variants=2)
    ops.more_variants(variants=1)
    for variant in range(3):
        ops.show_variant(index=variant)
        played = joints(rig, [60], "Hips", "LeftHand", "RightFoot")[0]
        *others, path, ghost = marks.of_variants(bpy.context.scene, rig)
        assert ghost.label == str(variant + 1) and len({stroke.colour[:3] for stroke in (*others, ghost)}) == 3
        assert distance(played[:, None], ghost.lines.reshape(-1, 3)).min(1).max() < 1e-4
        assert np.abs(path.lines[..., 2] - 3).max() < 0.05 and distance(path.lines[12, 0, :2], played[0, :2]) < 1e-4
    assert [(band.first, band.last) for band in marks.bands(bpy.context.scene, rig, False)] == [(48, 72)]
    ops.discard()
    assert not list(marks.of_variants(bpy.context.scene, rig))


def test_locks_pins_and_the_planned_range_are_marked(rig):
    scene = bpy.context.scene
    scene.followthrough.lock = {"LEFT_LEG"}
    ops.add_pin(limb="RIGHT_HAND", start=50, end=60)
    knee, hand = joints(rig, [48], "LeftLowerLeg", "RightHand")[0]
    leg, _, pin = marks.of_controls(scene, rig)
    assert (leg.label, pin.label) == ("Locked", "Pin 50 to 60")
    assert distance(leg.lines[0, 1], knee) < 1e-5 and distance(pin.lines[0, 0], hand) < 1e-5
    assert [(band.first, band.last) for band in marks.bands(scene, rig, True)] == [(48, 96), (50, 60)]


def test_stepping_goes_round_the_variants(rig):
    ops.predict(frame=48, length=4, variants=3)
    ops.step_variant(by=-1)
    assert rig.followthrough.shown == 2
