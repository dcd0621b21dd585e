import bpy
import numpy as np
import pytest
from blender_addon.data.progress import finished

from round_trip import answered_with_truth
from scenes import check_prediction, distance, height, joints, last_frame, load, matrices
from shared_data import shared

ops = bpy.ops.followthrough
RIGS = [
    ("rigs/mixamo_Xbot.glb", "walk"),
    ("rigs/mixamo_Xbot.glb", "run"),
    ("rigs/mixamo_SambaDancing.fbx", None),
    ("rigs/ue4_ThirdPersonRun.fbx", None),
    ("accad/Female1_B03_Walk1.bvh", None),
    ("accad/Female1_C03_Run.bvh", None),
]
OTHERS = [
    ("rigs/AnimationLibrary_Godot_Standard.gltf", "Walk_Loop"),
    ("rigs/quaternius_Clara.blend", "Walk"),
    ("rigs/kaykit_Knight.glb", "Walking_A"),
    *((f"rigs/{name}*", None) for name in ("khronos_Cesium", "biped", "cc_idle", "bandai", "xsens", "cmu", "smpl")),
]


@pytest.fixture(params=RIGS, ids=str)
def rig(request):
    pattern, action = request.param
    return load(shared(pattern), action)


@pytest.mark.parametrize("rig", RIGS[:1] + RIGS[2:5] + OTHERS, indirect=True, ids=str)
def test_each_task_keeps_what_it_must_and_names_do_not_matter(rig, extension):
    end, exact = min(last_frame(rig), 36), 1e-4 * height(rig)
    check_prediction(rig, end)
    before = joints(rig, range(1, end + 1))
    ops.in_between(start=3, end=end - 1, variants=1)
    moved = distance(joints(rig, range(1, end + 1)), before)
    assert moved[[0, 1, 2, -2, -1]].max() < exact < moved.max()
    ops.vary(start=1, end=end, lock={"LEFT_LEG", "RIGHT_LEG"}, variants=1)
    moved = distance(joints(rig, range(1, end + 1)), before)
    legs = [
        any(word in bone.name.lower() for word in ("foot", "leg", "calf", "toe", "ankle")) for bone in rig.pose.bones
    ]
    assert moved[:, legs].max() < exact < moved.max()
    ops.discard()
    picks, names = extension.rig.anatomy.picks_of(rig), {"": ""}
    rig.animation_data_clear()
    for number, bone in enumerate(list(rig.data.bones)):
        names[bone.name] = f"{number * 7919 % 1009}"
        bone.name = names[bone.name]
    assert extension.rig.anatomy.picks_of(rig) == {slot: names[name] for slot, name in picks.items()}


def test_the_true_future_comes_back_through_the_body_and_the_keys(rig, extension):
    scene, start, end = bpy.context.scene, 6, min(last_frame(rig), 54)
    truth = matrices(rig, range(start + 1, end + 1))
    settings = extension.session.TaskSettings("predict", start, end, 1, 0, 0.0, plant_feet=False, path="")
    press = finished(extension.session.Press.of(scene, rig, settings))
    request = press.prepared.request
    finished(press.finish(scene, answered_with_truth(request.task, request.clip, request.clip)))
    played = matrices(rig, range(start + 1, end + 1))
    assert 0 < distance(played[..., :3, 3], truth[..., :3, 3]).mean() < 0.01 * height(rig)
    turns = np.linalg.inv(truth[..., :3, :3]) @ played[..., :3, :3]
    angles = np.degrees(np.arccos(np.clip((np.trace(turns, axis1=2, axis2=3) - 1) / 2, -1, 1)))
    names = request.clip.skeleton.bones
    limbs = [
        rig.pose.bones.find(names[bone])
        for limb in request.clip.skeleton.body.limbs
        for bone in (limb.upper, limb.lower)
    ]
    assert angles[:, limbs].mean() < 8 and angles[:, limbs].max() < 45


def test_a_dance_goes_on_dancing():
    rig = load(shared("rigs/mixamo_SambaDancing.fbx"))
    for frame in (120, 380, last_frame(rig)):
        ops.predict(frame=frame, length=60, variants=1)
        speeds = distance(np.diff(joints(rig, range(frame - 60, frame + 61, 2)), axis=0), 0).mean(1)
        assert speeds[45:].mean() > 0.5 * speeds[:30].mean()


@pytest.mark.parametrize(
    ("pattern", "message"), [("rigs/khronos_Fox.glb", "humanoid"), ("rigs/kenney_character.glb", "No armature")]
)
def test_what_is_no_humanoid_is_refused(pattern, message):
    load(shared(pattern))
    with pytest.raises(RuntimeError, match=message):
        ops.predict()
