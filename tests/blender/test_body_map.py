import json

import bpy
import pytest

from presses import press
from scenes import changed_bones, keys, rekey

ops = bpy.ops.followthrough


def test_a_correction_is_used_saved_and_reset(rig, tmp_path):
    bones, before = bpy.context.scene.followthrough.bones, keys(rig.animation_data.action)
    assert (bones.left_shin, bones.chest, bones.right_collar) == ("LeftLowerLeg", "UpperChest", "RightShoulder")
    bones.left_collar, bones.head = "", "Neck"
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "shot.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "shot.blend"))
    ops.in_between(start=30, end=42, variants=1)
    changed = changed_bones(before, bpy.context.object.animation_data.action)
    assert {"Neck", "RightShoulder"} <= changed and not {"Head", "LeftShoulder"} & changed
    ops.reset_body_map()
    assert bpy.context.scene.followthrough.bones.head == "Head"


def test_a_map_goes_to_another_rig_through_a_file(rig, tmp_path):
    path = tmp_path / 'map "1" 歩.json'
    bpy.context.scene.followthrough.bones.left_hand = "LeftFingers"
    ops.export_body_map(filepath=str(path))
    ops.add_sample()
    assert bpy.context.scene.followthrough.bones.left_hand == "LeftHand"
    ops.import_body_map(filepath=str(path))
    assert bpy.context.scene.followthrough.bones.left_hand == "LeftFingers"


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"version": 2}, "newer"), ({"bones": {"hips": "Pelvis"}}, "no bone 'Pelvis'"), ({"format": 0}, "not a body map")],
)
def test_a_wrong_file_is_refused_and_changes_nothing(rig, tmp_path, changes, message):
    path = tmp_path / "map.json"
    ops.export_body_map(filepath=str(path))
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))
    with pytest.raises(RuntimeError, match=message):
        ops.import_body_map(filepath=str(path))
    assert not rig.followthrough.body_map


def test_a_rig_without_a_hierarchy_works_with_and_without_a_map(rig, tmp_path):
    ops.export_body_map(filepath=str(tmp_path / "map.json"))
    poses = []
    for frame in range(30, 49):
        bpy.context.scene.frame_set(frame)
        poses.append({bone.name: bone.matrix.copy() for bone in rig.pose.bones})
    bpy.ops.object.mode_set(mode="EDIT")
    for bone in rig.data.edit_bones:
        bone.parent = None
    bpy.ops.object.mode_set(mode="OBJECT")
    rekey(rig, poses, range(30, 49))
    assert max(press(rig, "predict", 48, 72)[1].values()) < 1e-4
    ops.discard()
    ops.import_body_map(filepath=str(tmp_path / "map.json"))
    assert max(press(rig, "predict", 48, 72)[1].values()) < 1e-4
