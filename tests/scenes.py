"""Open files in Blender, and measure what plays. Needs only bpy, and nothing from Followthrough."""

import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import bpy
import numpy as np

GENERATED = bpy.types.Keyframe.bl_rna.properties["type"].enum_items["GENERATED"].value


def empty():
    bpy.ops.wm.read_homefile(use_empty=True)


def load(path, action=None):
    """Import a file into an empty scene, and make its rig active."""
    empty()
    if path.suffix == ".blend":
        bpy.ops.wm.open_mainfile(filepath=str(path))
    elif path.suffix == ".bvh":
        bpy.ops.import_anim.bvh(filepath=str(path), update_scene_fps=True)
    elif path.suffix == ".fbx":
        bpy.ops.import_scene.fbx(filepath=str(path))
    elif bpy.app.version < (4, 3):
        bpy.ops.wm.open_mainfile(filepath=str(Path(_imported_apart(path).name, "imported.blend")))
    else:
        bpy.ops.import_scene.gltf(filepath=str(path))
    rig = next((member for member in bpy.context.scene.objects if member.type == "ARMATURE"), None)
    bpy.context.view_layer.objects.active = rig or bpy.context.scene.objects[0]
    if action:
        play(rig, next(found for found in bpy.data.actions if found.name.startswith(action)))
    return rig


@cache
def _imported_apart(path):
    """The glTF importer of bpy 4.2 now and then crashes a process that has opened other files."""
    folder = tempfile.TemporaryDirectory()
    script = (
        "import bpy, os, sys; bpy.data.batch_remove(list(bpy.data.objects)); "
        "bpy.ops.import_scene.gltf(filepath=sys.argv[1]); bpy.ops.wm.save_as_mainfile(filepath=sys.argv[2]); "
        "os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", script, path, Path(folder.name, "imported.blend")], check=True)
    return folder


def play(rig, action):
    assign(rig.animation_data_create(), action)


def assign(player, action):
    player.action = action
    if hasattr(action, "slots") and len(action.slots):
        player.action_slot = action.slots[0]


def click(name, **given):
    """As the panel's button does. Without a window Blender skips `invoke`, so it is called from `execute`."""
    kind = getattr(bpy.types, f"FOLLOWTHROUGH_OT_{name}")

    def once(operator, context):
        del kind.execute
        return operator.invoke(context, None)

    kind.execute = once
    getattr(bpy.ops.followthrough, name)(**given)


def curve_of(action, bone, axis=1, name="rotation_quaternion"):
    path = f'pose.bones["{bone}"].{name}'
    return next(curve for curve in curves(action) if (curve.data_path, curve.array_index) == (path, axis))


def curves(action):
    if not hasattr(action, "layers") or bpy.app.version < (4, 4):
        return list(action.fcurves)
    bags = [bag for layer in action.layers for strip in layer.strips for bag in strip.channelbags]
    return [curve for bag in bags for curve in bag.fcurves]


def keys(action):
    """Everything about every key, by curve."""
    return {(curve.data_path, curve.array_index): _rows(curve.keyframe_points) for curve in curves(action)}


def _rows(points):
    """For each key: its place, its handles, and the codes of its interpolation, handle type and type."""
    names = ("co", "handle_left", "handle_right", "interpolation", "handle_left_type", "type")
    return columns(points, names).tolist()


def columns(points, names):
    """`[key, number]`. The first three names are points, and the others codes."""
    found = [
        np.empty((len(points), 2), np.float32) if at < 3 else np.empty((len(points), 1), np.int32)
        for at in range(len(names))
    ]
    for name, column in zip(names, found, strict=True):
        points.foreach_get(name, column.ravel())
    return np.hstack(found)


def changed_bones(before, action):
    """Those whose curves differ from some `keys`; "" stands for the object."""
    paths = {path for (path, axis), now in keys(action).items() if now != before.get((path, axis))}
    return {path.partition('["')[2].rpartition('"].')[0] for path in paths}


def last_frame(rig):
    return int(rig.animation_data.action.frame_range[1] + 1e-3)


def matrices(rig, frames, names=()):
    """`[frame, bone, 4, 4]`, in the world, as the scene plays them."""
    scene, rows, bones = bpy.context.scene, [], [rig.pose.bones[name] for name in names] or rig.pose.bones
    meshes = [member for member in scene.objects if member.type == "MESH" and not member.hide_viewport]
    for mesh in meshes:
        mesh.hide_viewport = True
    for frame in frames:
        scene.frame_set(int(frame // 1), subframe=frame % 1)
        rows.append([rig.matrix_world @ bone.matrix for bone in bones])
    for mesh in meshes:
        mesh.hide_viewport = False
    return np.array(rows)


def joints(rig, frames, *names):
    """`[frame, bone, 3]`: the heads of the named bones, or of all."""
    return matrices(rig, frames, names)[..., :3, 3]


def height(rig):
    rest = np.array([rig.matrix_world @ bone.head_local for bone in rig.data.bones])
    return np.ptp(rest, axis=0).max()


def distance(first, second):
    return np.linalg.norm(first - second, axis=-1)


def acceleration(played):
    """`[frame]`: the mean over the joints."""
    return distance(np.diff(played, 2, axis=0), 0).mean(1)


def check_prediction(rig, frame):
    """The past is unchanged, nothing pops at the seam, bone lengths hold, and Discard restores every key."""
    action, size = rig.animation_data.action, height(rig)
    first = max(int(action.frame_range[0]) + 1, frame - 20)
    before, past = keys(action), joints(rig, range(first, frame + 1))
    bones = list(rig.pose.bones)
    children = [index for index, bone in enumerate(bones) if len(bone.parent_recursive) > 1]
    parents = [bones.index(bones[index].parent) for index in children]
    unchanged = joints(rig, range(first, frame + 25))
    lengths = distance(unchanged[:, children], unchanged[:, parents])
    bpy.ops.followthrough.predict(frame=frame, length=24, variants=2, seed=1)
    for index in (0, 1):
        bpy.ops.followthrough.show_variant(index=index)
        played = joints(rig, range(first, frame + 25))
        assert distance(played[: len(past)], past).max() < 1e-5 * size
        assert distance(played, unchanged).max() > 0.002 * size
        assert acceleration(played)[len(past) - 2 : len(past)].max() < max(1.5 * acceleration(past).max(), 0.002 * size)
        assert np.abs(distance(played[:, children], played[:, parents]) - lengths).max() < 1e-4 * size
    bpy.ops.followthrough.discard()
    assert rig.animation_data.action == action and keys(action) == before
    assert distance(joints(rig, range(first, frame + 1)), past).max() < 1e-6 * size


def lengthen(action, frames):
    """Put still keys before the first, until each curve has this many."""
    for curve in curves(action):
        lengthen_curve(curve, frames)


def lengthen_curve(curve, frames):
    old = np.array([key.co for key in curve.keyframe_points])
    extra = frames - len(old)
    points = np.concatenate([np.stack([old[0, 0] + np.arange(-extra, 0), np.full(extra, old[0, 1])], 1), old])
    curve.keyframe_points.add(extra)
    curve.keyframe_points.foreach_set("co", points.astype(np.float32).ravel())
    curve.update()


def rekey(rig, poses, frames):
    """Replace the animation with these matrices in the armature's space, `[frame]` of `{name: matrix}`."""
    rig.animation_data_clear()
    for frame, pose in zip(frames, poses, strict=True):
        for bone in rig.pose.bones:
            rest, above = bone.bone, bone.parent
            parent = (
                {"parent_matrix": pose[above.name], "parent_matrix_local": above.bone.matrix_local} if above else {}
            )
            bone.matrix_basis = rest.convert_local_to_pose(pose[bone.name], rest.matrix_local, invert=True, **parent)
            turn = {"QUATERNION": "quaternion", "AXIS_ANGLE": "axis_angle"}.get(bone.rotation_mode, "euler")
            for channel in ("location", f"rotation_{turn}"):
                bone.keyframe_insert(channel, frame=frame)


def in_place(rig):
    for curve in curves(rig.animation_data.action):
        if curve.data_path.endswith("location") and curve.array_index == 2:
            for key in curve.keyframe_points:
                key.co_ui.y = 0
            curve.update()


def add_root(rig):
    bpy.ops.object.mode_set(mode="EDIT")
    root = rig.data.edit_bones.new("Root")
    root.tail, rig.data.edit_bones["Hips"].parent = (0, 0.3, 0), root
    bpy.ops.object.mode_set(mode="OBJECT")
    return rig.pose.bones["Root"]
