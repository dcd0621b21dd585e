"""Retarget puts any armature's or file's motion on a rig, and Switch and Like take other armatures' actions."""

import bpy
import numpy as np
import pytest

import control_rigs
import scenes
from scenes import distance, joints, keys, matrices
from shared_data import shared

ops = bpy.ops.followthrough
KINDS = ("objects", "actions", "armatures", "meshes", "materials", "images", "scenes", "libraries", "collections")


def blocks():
    return {kind: len(getattr(bpy.data, kind)) for kind in KINDS}


def lines(rig, frames):
    from blender_addon.rig import anatomy

    picks = anatomy.picks_of(rig)
    slots = (("thigh", "shin", "foot"), ("upper_arm", "forearm", "hand"))
    names = [picks[f"{side}_{slot}"] for side in ("left", "right") for limb in slots for slot in limb]
    found = np.diff(joints(rig, frames, *names).reshape(len(frames), 4, 3, 3), axis=2)
    return found / distance(found, 0)[..., None]


def degrees(first, second):
    return np.degrees(np.arccos(np.clip((first * second).sum(-1), -1, 1))).mean()


def beside(rig, name="Copy", size=1.0):
    """A second sample character, which is active and has no keys."""
    ops.add_sample()
    other = bpy.context.object
    other.name, other.scale = name, (size,) * 3
    bpy.data.actions.remove(other.animation_data.action)
    for bone in other.pose.bones:
        bone.matrix_basis.identity()
    return other


@pytest.mark.parametrize("size", [0.5, 100])
def test_the_angles_stay_and_the_travel_scales_with_the_legs(rig, size):
    other = beside(rig, size=size)
    origin = np.array(other.location)
    ops.retarget(source=rig.name, frame=11)
    assert other.followthrough.count == 1
    assert degrees(lines(rig, range(1, 49)), lines(other, range(11, 59))) < 1.5
    own, made = joints(rig, range(1, 49)) - rig.location, (joints(other, range(11, 59)) - origin) / size
    assert distance(own, made).mean() < 0.01


def test_it_is_pending_and_discard_gives_the_rigs_own_keys_back(rig):
    source = beside(rig)
    control_rigs.key(source, "Hips", 1)
    control_rigs.key(source, "Hips", 20, yaw=1)
    bpy.context.view_layer.objects.active, before, played = (
        rig,
        keys(rig.animation_data.action),
        joints(rig, range(1, 49)),
    )
    ops.retarget(source=source.name, frame=10)
    changed = distance(joints(rig, range(1, 49)), played).max(1) > 1e-4
    assert np.flatnonzero(changed).tolist() == list(range(9, 29))
    with pytest.raises(RuntimeError, match="Retarget has one result"):
        ops.more_variants()
    ops.discard()
    assert keys(rig.animation_data.action) == before


def test_a_dance_lands_on_rigify_with_its_fingers():
    rig = control_rigs.rigify("armature_human_metarig_add")
    rig.pose.bones["thigh_parent.L"]["IK_FK"] = 1.0
    path, before = shared("rigs/mixamo_SambaDancing.fbx"), blocks()
    bpy.context.scene.render.fps = 4
    ops.retarget(filepath=str(path), frame=1)
    assert "keeps" not in rig.followthrough.notes
    ops.accept()
    assert blocks() == before | {"actions": before["actions"] + 1}
    keyed = scenes.changed_bones({}, rig.animation_data.action)
    assert {"f_index.01.L", "toe_fk.L"} <= keyed and not any(name[:4] in ("DEF-", "ORG-", "MCH-") for name in keyed)
    made = lines(rig, range(1, 60))
    finger = np.diff(joints(rig, range(1, 60), "DEF-f_index.02.L", "DEF-f_index.03.L"), axis=1)
    source = scenes.load(path)
    frames = (1 + np.arange(59) * bpy.context.scene.render.fps / 4).tolist()
    theirs = np.diff(joints(source, frames, *(f"mixamorig:LeftHandIndex{at}" for at in (2, 3))), axis=1)
    assert degrees(made, lines(source, frames)) < 6
    assert degrees(*(one / distance(one, 0)[..., None] for one in (finger, theirs))) < 6


def test_the_twist_of_a_hand_comes_along(rig):
    for curve in scenes.curves(rig.animation_data.action):
        curve.mute = '"LeftHand"' in curve.data_path
    hand = rig.pose.bones["LeftHand"]
    hand.rotation_mode, hand.rotation_euler = "XYZ", (0, 1.2, 0)
    other = beside(rig)
    ops.retarget(source=rig.name)
    own, made = (matrices(one, [20], ["LeftHand"])[0, 0, :3, :3] for one in (rig, other))
    assert np.abs(own - made).max() < 0.03


@pytest.mark.parametrize("name", ["cmu_12_03.bvh", "mixamo_Xbot.glb"])
def test_a_file_leaves_nothing_behind_and_keeps_its_duration(rig, name):
    before, fps = blocks(), bpy.context.scene.render.fps
    ops.retarget(filepath=str(shared(f"rigs/{name}")), frame=100)
    ops.accept()
    assert blocks() == before and bpy.context.scene.render.fps == fps
    if name.endswith("bvh"):
        frames, step = (
            line.split()[-1] for line in shared(f"rigs/{name}").read_text().splitlines() if line.startswith("Frame")
        )
        assert scenes.last_frame(rig) == 100 + int((int(frames) - 1) * float(step) * fps)


def test_many_files_give_an_action_each_and_a_bad_one_stops_nothing(rig, tmp_path):
    (tmp_path / "a broken.bvh").write_text("HIERARCHY nothing")
    (tmp_path / "wälk 'fast'.bvh").write_bytes(shared("rigs/bandai_walk_normal_001.bvh").read_bytes())
    played, before = rig.animation_data.action, blocks()
    ops.retarget_files(directory=str(tmp_path), files=[{"name": one.name} for one in sorted(tmp_path.iterdir())])
    bad, good = rig.followthrough.notes.splitlines()
    assert "a broken.bvh: not retargeted" in bad and "frames in 'wälk 'fast' (Sample)'" in good
    assert rig.animation_data.action == played and blocks() == before | {"actions": before["actions"] + 1}


def test_all_actions_of_an_armature_go_in_one_press(rig):
    scenes.load(shared("rigs/mixamo_Xbot.glb"))
    source, count = bpy.context.object, len(bpy.data.actions)
    other = beside(source)
    ops.retarget(source=source.name, all_actions=True)
    assert len(bpy.data.actions) == 2 * count == 2 * len(other.followthrough.notes.splitlines())
    for one in (source, other):
        scenes.play(
            one, next(a for a in bpy.data.actions if a.name.startswith("run") and ("Copy" in a.name) == (one == other))
        )
    first = int(source.animation_data.action.frame_range[0])
    assert degrees(lines(source, range(first, first + 12)), lines(other, range(1, 13))) < 6


def test_a_bad_source_gets_a_message_and_nothing_changes(rig, tmp_path):
    still = beside(rig, "Still")
    bpy.context.scene.collection.objects.link(bpy.data.objects.new("Lamp", None))
    bpy.context.view_layer.objects.active, before, own = rig, blocks(), keys(rig.animation_data.action)
    for given, message in (
        ({"source": rig.name}, "is the rig itself"),
        ({"source": still.name}, "has no animation"),
        ({"source": "Lamp"}, "is no armature"),
        ({"source": "Nobody"}, "no object 'Nobody'"),
        ({"filepath": str(tmp_path / "gone.fbx")}, "There is no file"),
        ({"filepath": str(shared("rigs/khronos_Fox.glb"))}, "humanoid|four legs"),
        ({"filepath": str(shared("rigs/kenney_character.glb"))}, "holds no armature"),
    ):
        with pytest.raises(RuntimeError, match=message):
            ops.retarget(**given)
        assert blocks() == before and keys(rig.animation_data.action) == own


def test_switch_and_like_take_an_action_of_another_armature(rig):
    bpy.ops.import_scene.fbx(filepath=str(shared("rigs/ue4_ThirdPersonRun.fbx")))
    source = next(one for one in bpy.context.selected_objects if one.type == "ARMATURE")
    run, bpy.context.view_layer.objects.active, before = source.animation_data.action, rig, blocks()
    ops.switch(action=run.name, frame=48, length=12, variants=1)
    assert degrees(lines(rig, range(61, 73)), lines(source, range(1, 13))) < 8
    ops.discard()
    ops.predict(like=run.name, frame=48, length=48, variants=1)
    bends = np.diff(lines(rig, range(72, 97))[:, 1], axis=1)
    assert distance(bends, 0).mean() > 0.8  # A runner's elbows are bent.
    ops.discard()
    assert blocks() == before
