"""Build the engine's sample character in the scene: an armature, a skinned mannequin and a walk."""

import bmesh
import bpy
import numpy as np
from bpy.types import Context, Object
from mathutils import Matrix, Vector

from followthrough import sample
from followthrough.core.clip import Clip, Skeleton

from ..data import compat, stretching
from ..rig import rotations, sampling

_Z_UP = sampling.Y_UP[:3, :3].T
_SECONDS = 2
_TIP_LENGTHS = {"Head": 0.21, "Fingers": 0.08, "Toes": 0.07}
# Each bone's half width and half depth, in metres.
_GIRTHS = {
    "Hips": (0.15, 0.105),
    "Spine": (0.125, 0.09),
    "Chest": (0.145, 0.1),
    "UpperChest": (0.165, 0.105),
    "Neck": (0.042, 0.042),
    "Head": (0.082, 0.098),
    "Shoulder": (0.05, 0.05),
    "UpperArm": (0.047, 0.047),
    "LowerArm": (0.038, 0.038),
    "Hand": (0.04, 0.02),
    "Fingers": (0.036, 0.014),
    "UpperLeg": (0.076, 0.08),
    "LowerLeg": (0.054, 0.056),
    "Foot": (0.045, 0.04),
    "Toes": (0.045, 0.022),
}


def add_character(context: Context) -> Object:
    """The walk starts at the scene's first frame. The rig becomes active, at the walk's last frame."""
    scene, fps = context.scene, sampling.fps_of(context.scene)
    clip = sample.walk(round(_SECONDS * fps), fps)
    if context.mode != "OBJECT":
        bpy.ops.object.mode_set(mode="OBJECT")
    rig = bpy.data.objects.new("Sample", bpy.data.armatures.new("Sample"))
    scene.collection.objects.link(rig)
    for other in context.selected_objects:
        other.select_set(False)
    context.view_layer.objects.active = rig
    rig.select_set(True)
    rig.data.display_type = "STICK"
    _add_bones(rig, clip.skeleton)
    scene.collection.objects.link(_mannequin(rig))
    _key(rig, clip, first := stretching.shot(scene)[0])
    rig.location = scene.cursor.location
    scene.frame_set(stretching.scene_frame(scene, first + len(clip) - 1))
    return rig


def _kind(name: str) -> str:
    return name.removeprefix("Left").removeprefix("Right")


def _add_bones(rig: Object, skeleton: Skeleton) -> None:
    heads = [Vector(_Z_UP @ position) for position in skeleton.rest_positions]
    bpy.ops.object.mode_set(mode="EDIT")
    for index, (name, parent) in enumerate(zip(skeleton.bones, skeleton.parents, strict=True)):
        bone = rig.data.edit_bones.new(name)
        bone.head = heads[index]
        if index in skeleton.parents:
            bone.tail = heads[skeleton.parents.index(index)]
        else:
            direction = Vector((0, -1, 0)) if _kind(name) == "Toes" else (heads[index] - heads[parent]).normalized()
            bone.tail = bone.head + direction * _TIP_LENGTHS[_kind(name)]
        bone.parent = rig.data.edit_bones[skeleton.bones[parent]] if parent >= 0 else None
        bone.select = bone.select_head = bone.select_tail = True  # The timeline shows only selected bones' keys.
    bpy.ops.object.mode_set(mode="OBJECT")


def _mannequin(rig: Object) -> Object:
    body = bpy.data.objects.new("Sample Body", bpy.data.meshes.new("Sample Body"))
    mesh = bmesh.new()
    weights = mesh.verts.layers.deform.new()
    for bone in rig.data.bones:
        width, depth = _GIRTHS[_kind(bone.name)]
        group = body.vertex_groups.new(name=bone.name)
        centre, half = (-0.1, 1.3) if bone.name == "Hips" else (0.5, 0.5 + 0.7 * min(width, depth) / bone.length)
        half = 0.55 if bone.name == "Head" else half
        place = bone.matrix_local @ Matrix.Translation((0, centre * bone.length, 0))
        shape = place @ Matrix.Diagonal((width, half * bone.length, depth, 1))
        for vertex in bmesh.ops.create_icosphere(mesh, subdivisions=3, radius=1, matrix=shape)["verts"]:
            vertex[weights][group.index] = 1
    mesh.to_mesh(body.data)
    mesh.free()
    body.data.shade_smooth()
    body.parent = rig
    body.modifiers.new("Armature", "ARMATURE").object = rig
    return body


def _key(rig: Object, clip: Clip, first_frame: int) -> None:
    compat.assign(rig, action := compat.new_action("Walk", rig))
    turns, offsets = clip.local()
    frames = np.arange(len(clip), dtype=np.float32) + first_frame
    for index, name in enumerate(clip.skeleton.bones):
        bone = rig.pose.bones[name]
        to_bone = np.array(bone.bone.matrix_local.to_3x3()).T @ _Z_UP
        tracks = {
            "rotation_quaternion": rotations.to_numbers(
                to_bone @ turns[:, index] @ to_bone.T, "QUATERNION", np.eye(4)[0]
            )
        }
        if bone.parent is None:
            tracks["location"] = (offsets[:, index] - clip.skeleton.rest_positions[index]) @ to_bone.T
        for channel, values in tracks.items():
            for axis, track in enumerate(values.T):
                curve = compat.new_curve(action, compat.FIRST_SLOT, bone.path_from_id(channel), axis, name)
                curve.keyframe_points.add(len(frames))
                curve.keyframe_points.foreach_set("co", np.stack([frames, track], 1).astype(np.float32).ravel())
                curve.update()
