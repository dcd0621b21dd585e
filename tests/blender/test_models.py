import shutil

import bpy
import numpy as np
import pytest

from followthrough.bvh import read_bvh
from followthrough.humanoid.finding.skeleton import humanoid
from followthrough.humanoid.retarget import to_body
from followthrough.models.file import locate
from scenes import distance, height, joints, keys, load
from shared_data import shared

ops = bpy.ops.followthrough


@pytest.mark.parametrize("model", ["WAVELET", "DCT", "HAAR"])
@pytest.mark.parametrize("pattern", [None, "accad/*_B03_*"], ids=["sample", "captured"])
def test_each_model_predicts_a_second_of_walking(rig, model, pattern):
    rig = load(shared(pattern)) if pattern else rig
    length = round(bpy.context.scene.render.fps / bpy.context.scene.render.fps_base)
    start = 60 if pattern else 24
    truth = joints(rig, range(start, start + length + 1))
    ops.predict(frame=start, length=length, model=model)
    made = joints(rig, range(start + 1, start + length + 1))
    assert distance(made, truth[1:]).mean() < 0.5 * distance(truth[0], truth[1:]).mean()


def test_the_haar_model_refuses_a_control_and_changes_nothing(rig):
    with pytest.raises(RuntimeError, match="Choose Wavelet or DCT"):
        ops.in_between(start=5, end=30, model="HAAR")
    assert not rig.followthrough.count


def test_a_model_of_your_own_is_used_and_read_again_when_it_changes(rig, tmp_path):
    def last_pose(**options):
        ops.predict(frame=48, length=12, variants=1, **options)
        return joints(rig, [60])

    own = tmp_path / "stüdio style.onnx"
    for name in ("dct", "haar"):
        shutil.copy(locate(name), own)
        assert np.array_equal(last_pose(weights=str(own)), last_pose(model=name.upper()))
    own.write_text("not a model")
    with pytest.raises(RuntimeError, match=r"not a (Followthrough )?model"):
        last_pose(model="OWN", weights=str(own))


@pytest.mark.parametrize("pattern", [None, "rigs/mixamo_Xbot.glb", "rigs/ue4_ThirdPersonRun.fbx"])
def test_an_exported_action_is_the_motion_that_the_rig_plays(rig, tmp_path, pattern):
    rig = load(shared(pattern), "walk" * ("Xbot" in pattern)) if pattern else rig
    action = rig.animation_data.action
    action.name, before = "../a/b: walk", keys(action)
    for _ in range(2):
        ops.export_actions(directory=str(tmp_path / "clips"), actions=[{"name": action.name, "use": True}])
    paths = sorted((tmp_path / "clips").iterdir())
    assert [path.name for path in paths] == ["___a_b_ walk.bvh"] and keys(action) == before
    clip, first = humanoid(read_bvh(paths[0]).clip()), round(action.frame_range[0])
    played = joints(rig, range(first, first + len(clip)), *clip.skeleton.bones)
    assert distance(clip.positions[..., [0, 2, 1]] * [1, -1, 1], played).max() < 1e-3 * height(rig)
    assert 0.85 < to_body.read_joints(clip, to_body.calibrate(clip))[:, 0, 1].mean() < 1.1


def test_a_new_export_replaces_the_last_one_of_its_action_and_no_other_file(rig, tmp_path):
    def export():
        ops.export_actions(directory=str(tmp_path))
        return {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    (tmp_path / "Run.bvh").write_text("The animator's own.")
    action, first = rig.animation_data.action, export()
    ops.predict(frame=48, length=6, variants=1)
    assert export() == first
    ops.accept()
    longer = export()
    assert longer.keys() == first.keys() and len(longer["Walk.bvh"]) > len(first["Walk.bvh"])
    action.name = "Run"
    assert export() == {"Run.bvh": first["Run.bvh"], "Run 2.bvh": longer["Walk.bvh"]}
    action.copy().name = "歩" * 85
    assert len(export()) == 3
    (tmp_path / "Run 2.bvh").write_text("Edited.")
    assert export()["Run 2.bvh"] == b"Edited."
