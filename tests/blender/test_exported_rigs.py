"""A Rigify character after a trip through a game format: baked, without constraints, and in pieces."""

from functools import partial

import bpy
import numpy as np
import pytest

from control_rigs import rigify, walk_rigify
from scenes import curves, distance, height, joints, load, matrices

ops = bpy.ops.followthrough
EXPORTS = {
    "deform.glb": lambda path: bpy.ops.export_scene.gltf(filepath=path, use_selection=True, export_def_bones=True),
    "all.glb": lambda path: bpy.ops.export_scene.gltf(filepath=path, use_selection=True),
    "deform.fbx": lambda path: bpy.ops.export_scene.fbx(
        filepath=path, use_selection=True, use_armature_deform_only=True, bake_anim_use_nla_strips=False
    ),
}
HOSTS = {"DEF-pelvis.L": "DEF-spine", "DEF-thigh.R": "DEF-spine", "DEF-breast.L": "DEF-spine.003"}
HOSTS |= {"DEF-upper_arm.R": "DEF-spine.003", "DEF-shoulder.L": "DEF-spine.003", "DEF-spine.006": "DEF-spine.004"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rig = tmp_path_factory.mktemp("exports"), rigify()
    walk_rigify(rig, "IK", "FK")
    bpy.context.scene.frame_end = 37
    for member in bpy.context.view_layer.objects:
        member.select_set(member == rig)
    for name, export in EXPORTS.items():
        export(str(folder / name))
    return folder


@pytest.mark.parametrize("name", EXPORTS)
def test_the_skin_bones_walk_on_in_one_piece(folder, name):
    rig = load(folder / name)
    walk, frames = rig.animation_data.action.copy(), range(36, 61, 4)
    for task in (partial(ops.predict, length=24), partial(ops.switch, length=12, action=walk.name)):
        task(frame=36, variants=1)
        assert distance(*joints(rig, [36, 60], "DEF-spine")) > 0.3 * height(rig)
        places = (np.linalg.inv(matrices(rig, frames, HOSTS.values())) @ matrices(rig, frames, HOSTS))[..., :3, 3]
        assert distance(places, places[0]).max() < 0.025 * height(rig)
        assert max(abs(curve.evaluate(48)) for curve in curves(rig.animation_data.action)) < 1000


def test_loose_limbs_are_found_without_their_names(folder, extension):
    rig = load(folder / "deform.glb")
    picks = extension.rig.anatomy.picks_of(rig)
    assert [picks[slot] for slot in ("hips", "chest", "head", "left_shin", "right_hand")] == [
        f"DEF-{stem}" for stem in ("spine", "spine.003", "spine.006", "shin.L", "hand.R")
    ]
    names = {"": ""} | {bone.name: f"{number * 7919 % 1009}" for number, bone in enumerate(rig.data.bones)}
    for bone in list(rig.data.bones):
        bone.name = names[bone.name]
    assert extension.rig.anatomy.picks_of(rig) == {slot: names[name] for slot, name in picks.items()}
