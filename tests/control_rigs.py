"""Control rigs, built and animated as an animator would. Needs only bpy."""

import bpy
import numpy as np
from mathutils import Matrix, Vector

from scenes import empty

FRAMES = range(1, 38, 2)
_CYCLE, _STRIDE = 28, 1.2


def key(rig, name, frame, shift=(0, 0, 0), pitch=0.0, yaw=0.0):
    """Key a bone away from its rest pose, in the armature's axes."""
    bone = rig.pose.bones[name]
    rest = bone.bone.matrix_local.to_3x3()
    turn = rest.inverted() @ Matrix.Rotation(yaw, 3, "Z") @ Matrix.Rotation(pitch, 3, "X") @ rest
    bone.matrix_basis = turn.to_4x4()
    bone.keyframe_insert("rotation_quaternion" if bone.rotation_mode == "QUATERNION" else "rotation_euler", frame=frame)
    if any(shift):
        bone.location = rest.inverted() @ Vector(shift) if bone.bone.use_local_location else shift
        bone.keyframe_insert("location", frame=frame)


def step(cycles, side):
    """How far a foot is from its rest place."""
    cycles += (side == "R") / 2
    air = np.clip((cycles % 1 - 0.58) / 0.42, 0, 1)
    forward = _STRIDE * (cycles // 1 + air * air * (3 - 2 * air) + 0.27 - (side == "R") / 2)
    return Vector((1e-6, -forward, 0.09 * np.sin(np.pi * air)))


def rigify(metarig="armature_basic_human_metarig_add"):
    empty()
    bpy.ops.preferences.addon_enable(module="rigify")
    getattr(bpy.ops.object, metarig)()
    bpy.ops.pose.rigify_generate()
    return bpy.context.object


def walk_rigify(rig, legs, arms, poles=False, traveller="torso"):
    bones = rig.pose.bones
    for side in "LR":
        for limb, mode in (("thigh", legs), ("upper_arm", arms)):
            bones[f"{limb}_parent.{side}"]["IK_FK"] = float(mode == "FK")
            bones[f"{limb}_parent.{side}"]["pole_vector"] = poles
    for frame in FRAMES:
        cycles = frame / _CYCLE
        angle, travel = 2 * np.pi * cycles, Vector((0, -_STRIDE * cycles, 0))
        own = travel * (traveller == "torso")
        if traveller == "root":
            key(rig, "root", frame, travel)
        key(rig, "torso", frame, own + Vector((0.015 * np.sin(angle), 0, -0.06 - 0.015 * np.cos(2 * angle))))
        key(rig, "hips", frame, yaw=-0.08 * np.cos(angle))
        key(rig, "chest", frame, pitch=0.05, yaw=0.07 * np.cos(angle))
        for side, sign in (("L", 1), ("R", -1)):
            swing, phase = sign * np.cos(angle), angle + (sign < 0) * np.pi
            if legs == "IK":
                key(rig, f"foot_ik.{side}", frame, step(cycles, side) - travel + own)
            else:
                key(rig, f"thigh_fk.{side}", frame, pitch=-0.38 * swing - 0.15)
                key(rig, f"shin_fk.{side}", frame, pitch=0.15 + 0.8 * max(-np.sin(phase + 0.3), 0) ** 2)
            if arms == "IK":
                key(rig, f"hand_ik.{side}", frame, own + Vector((-0.36 * sign, 0.16 * swing - 0.08, -0.29)), yaw=-sign)
            else:
                bone = bones[f"upper_arm_fk.{side}"]
                rest = bone.bone.matrix_local.to_3x3()
                down = Matrix.Rotation(0.3 * swing, 3, "X") @ Matrix.Rotation(0.9 * sign, 3, "Y")
                bone.rotation_quaternion = (rest.inverted() @ down @ rest).to_quaternion()
                bone.keyframe_insert("rotation_quaternion", frame=frame)
            if poles:
                key(rig, f"thigh_ik_target.{side}", frame, (1e-6, 0, 0))
    rig.update_tag()
    bpy.context.view_layer.update()
    return rig


def with_ik_legs(rig, poles):
    """The sample character's legs on IK controls that are keyed to do what the legs did."""
    scene, sides = bpy.context.scene, ("Left", "Right")
    played = []
    for frame in range(1, 49):
        scene.frame_set(frame)
        played.append({bone.name: bone.matrix.copy() for bone in rig.pose.bones})
    bpy.ops.object.mode_set(mode="EDIT")
    for side in sides:
        foot, shin = rig.data.edit_bones[side + "Foot"], rig.data.edit_bones[side + "LowerLeg"]
        for name, like, shift in (("Step", foot, 0), ("Knee", shin, -0.5))[: 1 + poles]:
            control = rig.data.edit_bones.new(f"{side} {name}")
            control.head, control.tail = (end + Vector((0, shift, 0)) for end in (like.head, like.tail))
            control.roll, control.use_deform = like.roll, False
    bpy.ops.object.mode_set(mode="OBJECT")
    for side in sides:
        bones = rig.pose.bones
        solver, copy = (
            bones[side + "LowerLeg"].constraints.new("IK"),
            bones[side + "Foot"].constraints.new("COPY_ROTATION"),
        )
        solver.chain_count, solver.target, copy.target = 2, rig, rig
        solver.subtarget = copy.subtarget = side + " Step"
        if poles:
            solver.pole_target, solver.pole_subtarget = rig, side + " Knee"
            x_axis, _, z_axis = bones[side + "UpperLeg"].bone.matrix_local.to_3x3().col
            solver.pole_angle = np.arctan2(-z_axis.y, -x_axis.y)
        for frame, pose in enumerate(played, 1):
            knee = Matrix.Translation(pose[side + "LowerLeg"].translation + Vector((0, -0.5, 0)))
            for name, matrix in (("Step", pose[side + "Foot"]), ("Knee", knee))[: 1 + poles]:
                control = bones[f"{side} {name}"]
                control.matrix_basis = control.bone.matrix_local.inverted() @ matrix
                for channel in ("location", "rotation_quaternion"):
                    control.keyframe_insert(channel, frame=frame)
    return rig
