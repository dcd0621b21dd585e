"""Render the manual's pictures: the sample character, keyed in grey and generated in orange."""

import sys
from collections.abc import Callable, Iterable
from pathlib import Path

import bpy
import numpy as np
from bpy.types import Object
from mathutils import Quaternion, Vector
from PIL import Image

import stage

_SIDE, _ABOVE, _FRONT = (-1, -0.12, 0.2), (-1, -0.25, 0.7), (-0.15, -1, 0.1)
_LEGS = {"LEFT_LEG", "RIGHT_LEG"}
ops = bpy.ops.followthrough


def statues(frames: Iterable[int], new: range, shift: Iterable[float] = (0, 0, 0)) -> list[Object]:
    body = bpy.data.objects["Sample Body"]
    return [stage.freeze(body, frame, stage.NEW if frame in new else stage.KEYED, shift) for frame in frames]


def spaced(frames: Iterable[int], new: range, first_place: int = 0) -> list[Object]:
    """Evenly side by side, whatever the travel."""
    return [
        statue
        for place, frame in enumerate(frames, first_place)
        for statue in statues([frame], new, np.array([0, -0.85 * place, 0]) - hips_at(frame) * [1, 1, 0])
    ]


def hips_at(frame: int) -> np.ndarray:
    return bone_at("Hips", frame)


def bone_at(name: str, frame: int) -> np.ndarray:
    bpy.context.scene.frame_set(frame)
    return np.array(bpy.context.object.pose.bones[name].head)


def key_pose(frame: int) -> None:
    for bone in bpy.context.object.pose.bones:
        bone.keyframe_insert("rotation_quaternion", frame=frame)
        bone.keyframe_insert("location", frame=frame)


def crouch(frame: int) -> None:
    """Key a crouch, at the origin."""
    bones = bpy.context.object.pose.bones
    pitches = {"Hips": 0.45, "Chest": 0.25, "Head": -0.5, "UpperLeg": -1.95, "LowerLeg": 2.05, "Foot": -0.55}
    for bone in bones:
        kind = bone.name.removeprefix("Left").removeprefix("Right")
        if "Arm" not in kind:
            axis = bone.bone.matrix_local.to_3x3().transposed().col[0]
            half = pitches.get(kind, 0) / 2
            bone.rotation_quaternion = (np.cos(half), *axis * float(np.sin(half)))
    bones["Hips"].location = (0, -0.46, 0)
    key_pose(frame)


def guide(points: np.ndarray, radius: float) -> Object:
    curve = bpy.data.objects.new("Guide", bpy.data.curves.new("Guide", "CURVE"))
    spline = curve.data.splines.new("POLY")
    spline.points.add(len(points) - 1)
    spline.points.foreach_set("co", np.insert(points, 3, 1, axis=1).ravel())
    curve.data.dimensions, curve.data.bevel_depth = "3D", radius
    stage.paint(curve, stage.GUIDE)
    bpy.context.scene.collection.objects.link(curve)
    return curve


def predict() -> list[Object]:
    ops.predict(frame=48, length=96)
    return statues(range(4, 145, 11), range(49, 145))


def in_between() -> list[Object]:
    crouch(108)
    hips = bpy.context.object.pose.bones["Hips"]
    hips.location.z = 4.3
    hips.keyframe_insert("location", frame=108)
    ops.in_between(start=48, end=108)
    return spaced([38, 48, 58, 68, 78, 86, 93, 100, 108], range(49, 108))


def blocking() -> list[Object]:
    """Blender's curves through three poses, and under them the first variant."""
    rig, keys, frames = bpy.context.object, (1, 24, 47), (1, 7, 12, 18, 24, 30, 35, 41, 47)
    poses = []
    for frame in keys:
        bpy.context.scene.frame_set(frame)
        poses.append([bone.matrix_basis.copy() for bone in rig.pose.bones])
    rig.animation_data.action = None
    for frame, pose in zip(keys, poses, strict=True):
        for bone, matrix in zip(rig.pose.bones, pose, strict=True):
            bone.matrix_basis = matrix
        key_pose(frame)

    def row(colour: tuple[float, float, float], height: float) -> list[Object]:
        body = bpy.data.objects["Sample Body"]
        places = [np.array([0, -0.85 * at, height]) - hips_at(frame) * [1, 1, 0] for at, frame in enumerate(frames)]
        pairs = zip(frames, places, strict=True)
        return [stage.freeze(body, frame, stage.KEYED if frame in keys else colour, place) for frame, place in pairs]

    curves = row(stage.GUIDE, 2.0)
    ops.in_between(start=keys[0], end=keys[-1], keep_keys=True)
    return curves + row(stage.NEW, 0.0)


def vary() -> list[Object]:
    ops.vary(start=1, end=48, lock=_LEGS, variants=6)
    row = []
    for index in range(1, 6):
        ops.show_variant(index=index)
        row += spaced([27], range(48), index)
    ops.discard()
    return row + spaced([27], range(0))


def switch() -> list[Object]:
    animation = bpy.context.object.animation_data
    walk, animation.action = animation.action, None
    crouch(1)
    animation.action.name, animation.action = "Crouch", walk
    ops.switch(frame=48, length=48, action="Crouch")
    return spaced([38, 48, 56, 64, 72, 79, 85, 91, 97], range(49, 97))


def pin() -> list[Object]:
    place = hips_at(48) + np.array([-0.3, -1.25, 0.15])
    post = bpy.data.objects.new("Post", None)
    post.location = place
    bpy.context.scene.collection.objects.link(post)
    guide(np.array([place * [1, 1, 0], place]) + np.array([0, -0.07, -0.03]), 0.035)
    ops.add_pin(limb="RIGHT_HAND", start=70, end=96, target="Post")
    ops.predict(frame=48, length=48)
    return statues([1, 12, 23, 34, 45, 56, 90], range(49, 97))


def path() -> list[Object]:
    angles = np.linspace(0, 2 * np.pi, 100)
    points = np.stack([1.1 * (1 - np.cos(angles)), -angles * 0.85, 0 * angles], axis=1)
    guide(points + hips_at(48) * [1, 1, 0], 0.025)
    ops.predict(frame=48, length=150, path="Guide")
    return statues(range(20, 199, 14), range(49, 199))


def loop() -> list[Object]:
    ops.loop(start=1, end=48)
    return spaced([1, 8, 15, 22, 29, 36, 42, 48], range(20, 48))


def variety() -> list[Object]:
    row = []
    for first_place, amount in ((0, 0.15), (5, 1.0)):
        ops.predict(frame=48, length=48, variety=amount)
        for index in range(4):
            ops.show_variant(index=index)
            row += spaced([96], range(49, 97), first_place + index)
    return row


def prompt() -> list[Object]:
    ops.predict(frame=48, length=192, prompt="kick with the right leg, then wave with the left hand, then sit down")
    kick = max(range(49, 97), key=lambda frame: bone_at("RightFoot", frame)[2])
    return spaced([38, 48, kick - 5, kick, 108, 140, 160, 190, 235], range(49, 241))


def like() -> list[Object]:
    animation = bpy.context.object.animation_data
    walk = animation.action
    animation.action = walk.copy()
    animation.action.name = "Zombie"
    for frame in range(1, 49):
        for name, pitch in {"Chest": 0.45, "LeftLowerArm": 0, "RightLowerArm": 0}.items():
            bone = bpy.context.object.pose.bones[name]
            bone.rotation_quaternion = (np.cos(pitch / 2), np.sin(pitch / 2), 0, 0)
            bone.keyframe_insert("rotation_quaternion", frame=frame)
        for side, sign in (("Left", -1), ("Right", 1)):
            bone = bpy.context.object.pose.bones[f"{side}UpperArm"]
            axis = bone.bone.matrix_local.to_3x3().transposed().col[2]
            bone.rotation_quaternion = (np.cos(0.75), *axis * float(sign * np.sin(0.75)))
            bone.keyframe_insert("rotation_quaternion", frame=frame)
    animation.action = walk
    ops.predict(frame=48, length=96, like="Zombie")
    return statues(range(15, 145, 16), range(49, 145))


def waypoints() -> list[Object]:
    for frame, place, degrees in ((96, (1.0, -1.8, 0), 0), (168, (-0.6, -3.8, 0), -90)):
        stage.waypoint(frame, hips_at(48) * [1, 1, 0] + place, degrees)
    ops.predict(frame=48, length=120)
    return statues([20, 48, 72, 96, 120, 140, 168], range(49, 169))


def gaze() -> list[Object]:
    bpy.ops.mesh.primitive_ico_sphere_add(radius=0.1, location=hips_at(48) + np.array([-0.9, -2.1, 1.3]))
    ball = bpy.context.object
    stage.paint(ball, stage.GUIDE)
    bpy.context.view_layer.objects.active = bpy.data.objects["Sample"]
    ops.add_pin(limb="GAZE", start=60, end=105, target=ball.name)
    ops.predict(frame=48, length=84)
    frames = range(30, 115, 17)
    for frame in frames:  # The sample has no face.
        bpy.context.scene.frame_set(frame)
        head = bpy.context.object.pose.bones["Head"]
        forward = np.array(head.matrix.to_3x3() @ head.bone.matrix_local.to_3x3().transposed()) @ [0, -1, 0]
        guide(np.array(head.center) + np.outer([0, 0.4], forward), 0.012)
    return [ball, *statues(frames, range(49, 133))]


def ground() -> list[Object]:
    steps = stage.stairs(hips_at(48)[1] - 0.9, [0.17] * 5 + [0] * 3 + [-0.17] * 4)
    ops.predict(frame=48, length=168, ground=steps.name)
    return statues(range(36, 217, 18), range(49, 217))


def trail(bone: str, frames: range, shift: Iterable[float]) -> Object:
    return guide(np.array([bone_at(bone, frame) for frame in frames]) + np.array(shift), 0.006)


def clean_up() -> list[Object]:
    random, rig, row = np.random.default_rng(1), bpy.context.object, []
    for frame in range(1, 49):
        bpy.context.scene.frame_set(frame)
        for bone in rig.pose.bones:
            is_wild = frame == 25 and "Upper" in bone.name
            bone.rotation_quaternion @= Quaternion(random.normal(0, 0.35 if is_wild else 0.03, 3))
        key_pose(frame)
    for shift, new in (((0, 0, 0), range(0)), ((0, -3.1, 0), range(48))):
        row += statues([6, 25, 44], new, shift)
        for bone in ("RightHand", "RightFoot"):
            trail(bone, range(3, 47), np.add(shift, (-0.1, 0, 0)))
        ops.clean_up()
    return row


def secondary() -> list[Object]:
    rig, body = bpy.context.object, bpy.data.objects["Sample Body"]
    bpy.ops.object.mode_set(mode="EDIT")
    tail = rig.data.edit_bones.new("Tail")
    tail.parent = rig.data.edit_bones["Hips"]
    tail.head, tail.tail = tail.parent.head + Vector((0, 0.08, 0)), tail.parent.head + Vector((0, 0.55, 0))
    bpy.ops.object.mode_set(mode="OBJECT")
    bones = rig.pose.bones
    for frame in range(1, 49):
        bones["Tail"].rotation_quaternion = Quaternion((1, 0, 0), 0.6 * np.sin(2 * np.pi * frame / 27))
        bones["Tail"].keyframe_insert("rotation_quaternion", frame=frame)
        for toes in (bones["LeftToes"], bones["RightToes"]):
            toes.keyframe_delete("rotation_quaternion", frame=frame)
            toes.rotation_quaternion = (1, 0, 0, 0)
    ops.predict(frame=48, length=48)
    row = []
    for place, frame in enumerate(range(34, 89, 7)):
        shift = np.array([0, -1.05 * place, 0]) - hips_at(frame) * [1, 1, 0]
        row.append(stage.freeze(body, frame, stage.NEW if frame > 48 else stage.KEYED, shift))
        guide(np.array([bones["Tail"].head, bones["Tail"].tail]) + shift, 0.025)
    return row


def pose() -> list[Object]:
    """The right hand is pinned lower and lower. The last two poses start from a prompt."""
    ops.predict(frame=48, length=48, prompt="stop")
    ops.accept()
    row, hips = [], hips_at(100) * [1, 1, 0]
    bpy.context.scene.collection.objects.link(target := bpy.data.objects.new("Target", None))
    ops.add_pin(limb="RIGHT_HAND", start=100, end=100, target=target.name)
    cases = [(0.2, 1.95, ""), (0.7, 1.3, ""), (0.75, 0.75, ""), (0.6, 0.4, ""), (0.5, 0.1, "")]
    for place, (ahead, height, prompt) in enumerate([*cases, (0.55, 0.9, "kneel"), (0.55, 0.7, "sit on the floor")]):
        target.location, shift = hips + np.array([-0.2, -ahead, height]), np.array([0, -1.35 * place, 0]) - hips
        ops.pose(frame=100, prompt=prompt, variants=1)
        row += statues([100], range(100, 101), shift)
        stage.props(np.array([[-99.0, 0], [99, 0]]), 0, 0, shift, [target.location])
    return row


def seats_and_props() -> list[Object]:
    table, cup, chair = stage.cafe(bpy.context.object, 48)
    cup.hide_render, frames = True, (48, 100, 140, 188, 370)
    return [table, chair, *statues(frames, range(49, 999)), *(stage.freeze(cup, at, stage.GUIDE) for at in frames[3:])]


def retarget() -> list[Object]:
    """The source, a body with long arms and short legs that copies its rotations, and that body retargeted."""
    source = bpy.context.object
    prompt = "at frame 85 clap, at frame 150 scratch the head, at frame 240 crouch"
    ops.predict(frame=48, length=250, prompt=f"stop, {prompt}", variants=1)
    ops.accept()
    clap = min(range(95, 150), key=lambda at: np.linalg.norm(bone_at("LeftFingers", at) - bone_at("RightFingers", at)))
    frames = (clap, 200, 286)
    ops.add_sample()
    rig = bpy.context.object
    (body,) = rig.children
    for side in ("Left", "Right"):
        for name, factor in (("Shoulder", 1.5), ("UpperArm", 1.25), ("UpperLeg", 0.7)):
            rig.pose.bones[side + name].scale.y = factor
    rig.animation_data.action = None
    for bone in rig.pose.bones:
        bone.bone.inherit_scale, bone.location, bone.rotation_quaternion = "NONE", (0, 0, 0), (1, 0, 0, 0)
    rig.pose.bones["Hips"].location.y = -0.3 * rig.data.bones["LeftUpperLeg"].length
    bpy.context.view_layer.update()
    body.data = bpy.data.meshes.new_from_object(body.evaluated_get(bpy.context.evaluated_depsgraph_get()))
    bpy.ops.object.mode_set(mode="POSE")
    bpy.ops.pose.armature_apply()
    bpy.ops.object.mode_set(mode="OBJECT")

    def row(mesh: Object, colour: tuple[float, float, float], place: int) -> list[Object]:
        shifts = [[1.05 * place + 3.5 * at, 0, 0] - hips_at(frame) * [1, 1, 0] for at, frame in enumerate(frames)]
        return [stage.freeze(mesh, frame, colour, shift) for frame, shift in zip(frames, shifts, strict=True)]

    rig.animation_data.action = source.animation_data.action
    if hasattr(rig.animation_data, "action_slot"):
        rig.animation_data.action_slot = source.animation_data.action_slot
    found = row(source.children[0], stage.KEYED, 0) + row(body, stage.GUIDE, 1)
    rig.animation_data.action, body.hide_render = None, True
    ops.retarget(source=source.name, frame=1)
    return found + row(body, stage.NEW, 2)


def render(scene: Callable[[], list[Object]]) -> Image.Image:
    bpy.ops.wm.read_homefile(use_empty=True)
    ops.add_sample()
    subjects = scene()
    bpy.data.objects["Sample Body"].hide_render = True
    stage.set_up(900, 480 if scene is blocking else 300)
    stage.fit(
        subjects, _ABOVE if scene in (path, waypoints, seats_and_props) else _FRONT if scene is retarget else _SIDE
    )
    return stage.photograph()


if __name__ == "__main__":
    tasks = (predict, secondary, in_between, blocking, vary, clean_up, switch, loop, retarget, pose, seats_and_props)
    for one in (*tasks, pin, path, variety, prompt, like, waypoints, gaze, ground):
        render(one).save(Path(sys.argv[1], f"{one.__name__}.jpg"), quality=88)
