"""What a release wrote or documented keeps working. The files in `tests/formats` are never made again."""

import re

import bpy
import numpy as np
import pytest
from blender_addon.live.watcher import WATCHER

from environments import ROOT
from presses import settle
from scenes import curve_of, distance, joints, keys, last_frame

FORMATS = ROOT / "tests" / "formats"
ops = bpy.ops.followthrough


def test_the_manuals_script_runs():
    script, _ = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "scripting.md").read_text(encoding="utf-8"), re.S)
    bpy.ops.wm.read_homefile(use_empty=True)
    exec(script, {"bpy": bpy})
    assert last_frame(bpy.context.object) == 96 and len(bpy.data.actions) == 1


def test_a_version_1_blend_opens_with_its_settings_pins_and_variants():
    bpy.ops.wm.open_mainfile(filepath=str(FORMATS / "pending-1.blend"))
    rig, settings = bpy.data.objects["Sample"], bpy.context.scene.followthrough
    assert (settings.task, settings.lock, settings.model, settings.seed) == ("vary", {"HEAD", "LEFT_LEG"}, "DCT", 7)
    assert [(pin.limb, pin.start, pin.end) for pin in rig.followthrough.pins] == [("RIGHT_FOOT", 100, 120)]
    assert (rig.followthrough.count, rig.followthrough.shown) == (2, 1)
    second = joints(rig, [12])
    ops.flip_before()
    original = keys(rig.animation_data.action)
    ops.show_variant(index=0)
    ops.more_variants(variants=1)
    ops.show_variant(index=1)
    ops.accept()
    assert distance(joints(rig, [12]), second).max() < 1e-5
    assert [action.name for action in bpy.data.actions] == ["Walk"] and keys(rig.animation_data.action) != original


def test_a_version_2_blend_opens_with_its_body_map_nla_and_ghosts(extension):
    bpy.ops.wm.open_mainfile(filepath=str(FORMATS / "pending-2.blend"))
    rig, settings = bpy.data.objects["Sample"], bpy.context.scene.followthrough
    assert (settings.bones.left_collar, settings.reduce_keys, settings.tolerance) == ("", True, 2)
    assert distance(extension.write.pending.ghosts.load(rig).places[1, -1, 0], joints(rig, [14], "Hips")[0, 0]) < 1e-4
    ops.show_variant(index=0)
    ops.discard()
    animation = rig.animation_data
    assert (animation.action.name, animation.action_blend_type, len(animation.nla_tracks)) == ("Nod", "COMBINE", 1)
    assert sorted(action.name for action in bpy.data.actions) == ["Nod", "Walk"]


def test_a_version_3_blend_opens_with_the_keys_of_its_ik_targets():
    bpy.ops.wm.open_mainfile(filepath=str(FORMATS / "pending-3.blend"))
    rig, target = bpy.data.objects["Sample"], bpy.data.objects["Left Step"]
    second, names = joints(rig, [52], "LeftFoot"), {target.animation_data.action.name, "Walk"}
    ops.show_variant(index=0)
    assert target.followthrough.shown == 0
    ops.show_variant(index=1)
    ops.accept()
    assert distance(joints(rig, [52], "LeftFoot"), second).max() < 1e-5 and last_frame(target) == 52
    assert {member.animation_data.action.name for member in (rig, target)} == names and not target.followthrough.count


@pytest.mark.parametrize("name", ["1", "2", "3", "3-edited", "4"])
def test_more_and_refresh_work_on_stored_variants_and_opening_changes_no_motion(name):
    bpy.ops.wm.open_mainfile(filepath=str(FORMATS / f"pending-{name}.blend"))
    rig, updates = bpy.data.objects["Sample"], WATCHER.updates
    bpy.context.view_layer.objects.active, count = rig, rig.followthrough.count
    settle()
    ops.refresh()
    ops.more_variants(variants=1)
    assert WATCHER.updates == updates and rig.followthrough.count == count + 1


@pytest.mark.parametrize("name", ["3-edited", "4"])
def test_edits_to_stored_variants_open_whole(name):
    """Sparse keys, with a key at frame 3, a marker, a polished key at frame 20, and renamed bones."""
    bpy.ops.wm.open_mainfile(filepath=str(FORMATS / f"pending-{name}.blend"))
    rig = bpy.data.objects["Sample"]
    action, state = rig.animation_data.action, rig.followthrough
    assert (action.name, action.pose_markers.keys(), state.shown, state.input_like.name) == ("Walk", ["m"], 1, "Like")
    assert distance(joints(rig, range(1, 49)), np.array(rig["played"]).reshape(48, -1, 3)).max() < 1e-5
    for _ in range(2):
        ops.step_variant()
    assert curve_of(action, "Skull").evaluate(20) == pytest.approx(0.25)
    ops.discard()
    assert [key.co.x for key in curve_of(action, "Skull").keyframe_points] == [3, *range(6, 49, 6)]
    assert distance(joints(rig, range(1, 49), "LeftFoot"), np.array(rig["own"]).reshape(48, -1, 3)).max() < 1e-5


def test_variants_of_a_newer_release_are_refused_and_stay(rig, extension):
    ops.predict(length=4, variants=2)
    state, arrays = rig.followthrough, dict(extension.data.packing.decode(rig.followthrough.stored))
    state.stored = extension.data.packing.encode(arrays | {"header": '{"version": 99}'})
    for step in (ops.step_variant, ops.accept, ops.discard, ops.predict):
        with pytest.raises(RuntimeError, match="newer Followthrough"):
            step()
    assert state.count == 2


def test_a_version_1_body_map_is_imported(rig):
    ops.import_body_map(filepath=str(FORMATS / "body-map-1.json"))
    bones = bpy.context.scene.followthrough.bones
    assert (bones.left_collar, bones.right_collar, bones.left_shin) == ("", "RightShoulder", "LeftLowerLeg")


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5, 6, 7])
def test_a_model_of_each_version_predicts(rig, version):
    ops.predict(frame=48, length=4, weights=str(FORMATS / f"model-{version}.onnx"))
    assert 0.12 < distance(*joints(rig, [48, 52], "Hips")) < 0.22
