"""Variants that a press leaves for later must be those that it would have made at once."""

from dataclasses import replace

import bpy
import numpy as np
import pytest
from blender_addon import later
from blender_addon.data.channels import Channel, Channels
from blender_addon.data.progress import finished
from blender_addon.read import origins
from blender_addon.session import ENGINE, Press
from blender_addon.settings.tasks import TaskSettings
from blender_addon.write import variants
from blender_addon.write.pending import ghosts

import production_rigs
from presses import settle
from scenes import curve_of, curves, distance, joints, keys

ops = bpy.ops.followthrough
FRAMES, BONES = [52, 60], ("Hips", "LeftFoot", "RightHand")


def shown(rig, index, bones=BONES):
    ops.show_variant(index=index)
    return joints(rig, FRAMES, *bones)


def at_once(rig):
    press = finished(Press.of(bpy.context.scene, rig, TaskSettings("predict", 48, 60, variants=3)))
    finished(press.finish(bpy.context.scene, ENGINE.run(press.prepared.request)))
    made = [shown(rig, index) for index in range(3)]
    ops.discard()
    return made


@pytest.fixture(params=["plain", "control rig"])
def pressed(rig, request):
    """The joints of each variant, with a press pending that has made only the first."""
    made = at_once(production_rigs.like_mixamo(rig) if request.param == "control rig" else rig)
    ops.predict(frame=48, length=12, variants=3)
    assert [bool(one.awaits) for one in origins.load(rig)] == [False, True, True]
    return made


def test_each_is_the_same_when_it_is_shown(rig, pressed):
    assert max(distance(shown(rig, index), pressed[index]).max() for index in (2, 0, 1)) < 1e-4


def test_the_ghosts_follow_without_a_key_being_written(rig, pressed):
    before = keys(rig.animation_data.action)
    settle()
    assert distance(ghosts.load(rig).places[:, -1, 0], np.array(pressed)[:, -1, 0]).max() < 1e-3
    assert keys(rig.animation_data.action) == before


def test_a_saved_file_holds_them_all(rig, pressed, tmp_path):
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "pending.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "pending.blend"))
    assert not any(one.awaits for one in origins.load(bpy.context.object))
    assert distance(shown(bpy.context.object, 2), pressed[2]).max() < 1e-4


def test_one_that_was_lost_is_made_again(rig, pressed):
    later._WAITING.clear()
    assert distance(shown(rig, 2), pressed[2]).max() < 1e-4


def test_one_follows_a_renamed_bone(rig, pressed):
    for name in {"Hips", "Ctrl_Hips"} & set(rig.data.bones.keys()):
        rig.data.bones[name].name = name.replace("Hips", "Pelvis")
    assert distance(shown(rig, 2, ("Pelvis", *BONES[1:])), pressed[2]).max() < 1e-4
    assert not any('Hips"' in curve.data_path for curve in curves(rig.animation_data.action))


def test_without_live_a_later_edit_does_not_change_one(rig, pressed):
    bpy.context.scene.followthrough.live = False
    ops.add_pin(limb="LEFT_FOOT", start=49, end=60)
    assert distance(shown(rig, 1), pressed[1]).max() < 1e-4


def test_an_undo_takes_a_shown_one_back(rig, pressed):
    bpy.ops.ed.undo_push()
    ops.show_variant(index=1)
    bpy.ops.ed.undo_push()
    bpy.ops.ed.undo()
    assert distance(joints(bpy.context.object, FRAMES, *BONES), pressed[0]).max() < 1e-4
    assert distance(shown(bpy.context.object, 1), pressed[1]).max() < 1e-4


def test_a_press_that_is_stopped_at_any_step_leaves_nothing_behind(rig):
    def state():
        counts = [len(blocks) for blocks in (bpy.data.objects, bpy.data.scenes, bpy.data.actions)]
        return counts, keys(rig.animation_data.action), len(bpy.app.handlers.frame_change_post)

    def press():
        started = yield from Press.of(bpy.context.scene, rig, TaskSettings("predict", 48, 72, variants=2))
        yield from later.press(started, False)

    rig.data.bones["Head"].name = "Unlearnt"
    production_rigs.like_mixamo(rig)
    before = state()
    for stage in ("Reading the rig", "Learning the rig", "Making motion", "Posing the controls"):
        work = press()
        next(step for step in work if step.what == stage)
        work.close()
        assert state() == before and not rig.followthrough.count


def test_one_may_key_channels_that_the_first_does_not(rig):
    ops.predict(frame=48, length=12, variants=2)
    scale = Channels((Channel('pose.bones["Head"].scale', 0),), 49, np.ones((1, 5), bool), *np.ones((2, 1, 1, 5), bool))
    variants.revise(rig, {rig: replace(scale, values=np.full((1, 1, 5), 2, np.float32))}, [0, 2])
    variants.show(rig, 1)
    assert curve_of(rig.animation_data.action, "Head", 0, "scale").evaluate(51) == 2
