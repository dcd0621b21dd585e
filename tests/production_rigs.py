"""The sample character rebuilt as production rigs are, with its walk keyed on the new controls. Needs only bpy."""

from contextlib import contextmanager

import bpy
import numpy as np
from mathutils import Matrix, Vector

from scenes import curves

FRAMES = range(18, 49)
SIDES = ("Left", "Right")
LEG, ARM = ("UpperLeg", "LowerLeg", "Foot"), ("UpperArm", "LowerArm", "Hand")


def walk_of(rig):
    """`{frame: {bone: matrix}}`, in the armature's space, which is the world's for the sample."""
    for mesh in rig.children:
        bpy.data.objects.remove(mesh)
    poses = {}
    for frame in FRAMES:
        bpy.context.scene.frame_set(frame)
        poses[frame] = {bone.name: bone.matrix.copy() for bone in rig.pose.bones}
    return poses


@contextmanager
def editing(rig):
    """Gives a function that adds a bone where another is. A hidden one goes in a hidden collection."""
    hidden = rig.data.collections.get("Mechanism") or rig.data.collections.new("Mechanism")
    bpy.ops.object.mode_set(mode="EDIT")
    bones = rig.data.edit_bones

    def add(name, like, parent=None, hide=False, at=0.0, shift=(0, 0, 0), size=1.0):
        new, like = bones.new(name), bones[like]
        new.head = like.head + like.vector * at + Vector(shift)
        new.tail, new.roll = new.head + like.vector * size, like.roll
        new.parent, new.use_deform = bones[parent] if parent else None, False
        if hide:
            hidden.assign(new)
        return new

    yield add
    bpy.ops.object.mode_set(mode="OBJECT")
    hidden.is_visible = False


def constrain(rig, owner, kind, target=None, **settings):
    """`target` is a bone's name or an object."""
    constraint = (rig.pose.bones[owner] if isinstance(owner, str) else owner).constraints.new(kind)
    if kind == "ARMATURE":
        for index, name in enumerate(target):
            entry = constraint.targets.new()
            entry.target, entry.subtarget, entry.weight = rig, name, float(index == 0)
    elif isinstance(target, str):
        constraint.target, constraint.subtarget = rig, target
    elif target:
        constraint.target = target
    for name, value in settings.items():
        setattr(constraint, name, value)
    return constraint


def drive(rig, owner, path, source, expression="x", index=-1):
    driver = owner.driver_add(path, index).driver
    variable = driver.variables.new()
    variable.name, driver.expression = "x", expression
    variable.targets[0].id, variable.targets[0].data_path = rig, source


def unkey(rig, *names):
    for name in names:
        for curve in curves(rig.animation_data.action):
            if curve.data_path.startswith(f'pose.bones["{name}"]'):
                holder = rig.animation_data.action
                (holder.layers[0].strips[0].channelbags[0] if bpy.app.version >= (4, 4) else holder).fcurves.remove(
                    curve
                )
        rig.pose.bones[name].matrix_basis = Matrix()


def follow(rig, walk, control, bone, channels=("location", "rotation_quaternion")):
    """Key a control bone or an object to keep its rest place against a bone of the walk."""
    owner = rig.pose.bones[control] if isinstance(control, str) else control
    rest = owner.bone.matrix_local if isinstance(control, str) else owner.matrix_basis.copy()
    offset, owner.rotation_mode = rig.data.bones[bone].matrix_local.inverted() @ rest, "QUATERNION"
    for frame, pose in walk.items():
        bpy.context.scene.frame_set(frame)
        now = owner.matrix if isinstance(control, str) else owner.matrix_world
        previous = owner.rotation_quaternion.copy()
        place, turn, _ = (owner.matrix_basis @ now.inverted() @ pose[bone] @ offset).decompose()
        turn.make_compatible(previous)
        for channel in channels:
            setattr(owner, channel, place if channel == "location" else turn)
            owner.keyframe_insert(channel, frame=frame)


def empty(name, matrix):
    added = bpy.data.objects.new(name, None)
    bpy.context.scene.collection.objects.link(added)
    added.matrix_basis = matrix
    return added


def leg_ik(rig, side, owner, target, pole):
    x_axis, _, z_axis = rig.data.bones[side + "UpperLeg"].matrix_local.to_3x3().col
    solver = constrain(rig, owner, "IK", target, chain_count=2, pole_angle=np.arctan2(-z_axis.y, -x_axis.y))
    # The sample's legs rest straight. A slight bend tells IK which way the knee goes.
    across = rig.data.bones[owner].matrix_local.to_3x3().inverted() @ Vector((1, 0, 0))
    rig.pose.bones[owner].matrix_basis = Matrix.Rotation(0.2, 4, across)
    solver.pole_target, solver.pole_subtarget = (rig, pole) if isinstance(pole, str) else (pole, "")


def _fk_controls(rig, prefix):
    """The animated bones become controls and take their curves along. New deform bones get their names."""
    names = [bone.name for bone in rig.data.bones]
    for name in names:
        rig.data.bones[name].name = prefix + name
        rig.data.bones[prefix + name].use_deform = False
    parents = {name: (above := rig.data.bones[prefix + name].parent) and above.name[len(prefix) :] for name in names}
    with editing(rig) as add:
        for name in names:
            rig.data.edit_bones[prefix + name].use_connect = False
            add(name, prefix + name, parents[name], hide=True).use_deform = True
    return parents


def like_mixamo(rig):
    """Free hips behind a hidden helper; IK legs with a reverse foot, on controls that are Child Of the master."""
    walk, names = walk_of(rig), _fk_controls(rig, "Ctrl_")
    with editing(rig) as add:
        bones = rig.data.edit_bones
        add("Ctrl_Master", "Hips", shift=(0, 0, -bones["Hips"].head.z))
        bones["Ctrl_Hips"].parent = bones["Ctrl_Master"]
        add("Ctrl_Hips_Free", "Hips", "Ctrl_Hips", at=1, size=-1)
        add("Hips_Helper", "Hips", "Ctrl_Hips_Free", hide=True)
        for side in SIDES:
            upper, lower, foot = (side + part for part in LEG)
            bones["Ctrl_" + upper].parent = bones["Ctrl_Hips_Free"]
            add("IK_" + upper, upper, "Ctrl_Hips_Free", hide=True)
            add("IK_" + lower, lower, "IK_" + upper, hide=True)
            add(f"Ctrl_{foot}_IK", foot)
            add(f"Ctrl_{side}_Roll", foot, f"Ctrl_{foot}_IK", at=-1.2)
            add(side + "_Heel", foot, f"Ctrl_{foot}_IK", hide=True, shift=(0, 0.05, -0.06))
            add(f"Ctrl_{side}_Ball", foot, side + "_Heel", at=1)
            add(side + "_Target", foot, f"Ctrl_{side}_Ball", hide=True)
            add("IK_" + foot, foot, f"Ctrl_{foot}_IK", hide=True)
            add(f"Ctrl_{side}_Pole", lower, shift=(0, -0.5, 0))
    for name in names:
        constrain(rig, name, "COPY_TRANSFORMS", "Hips_Helper" if name == "Hips" else "Ctrl_" + name)
    for side in SIDES:
        upper, lower, foot = (side + part for part in LEG)
        unkey(rig, *("Ctrl_" + name for name in (upper, lower, foot)))
        control, pole = f"Ctrl_{foot}_IK", f"Ctrl_{side}_Pole"
        rig.pose.bones[control]["fk"] = 0.0
        for owner, parent in ((control, "Ctrl_Master"), (pole, control)):
            inverse = rig.data.bones[parent].matrix_local.inverted()
            constrain(rig, owner, "CHILD_OF", parent, set_inverse_pending=False, inverse_matrix=inverse)
        leg_ik(rig, side, "IK_" + lower, side + "_Target", pole)
        constrain(rig, "IK_" + foot, "COPY_LOCATION", "IK_" + lower, head_tail=1)
        constrain(rig, "IK_" + foot, "DAMPED_TRACK", f"Ctrl_{side}_Ball")
        spaces = {"owner_space": "LOCAL", "target_space": "LOCAL", "use_motion_extrapolate": True}
        roll = {"map_to": "ROTATION", "map_to_x_from": "Z", "from_max_z": 0.1, "to_max_x_rot": 0.5}
        constrain(rig, side + "_Heel", "TRANSFORM", f"Ctrl_{side}_Roll", **spaces, **roll)
        for name in (upper, lower, foot):
            copy = constrain(rig, name, "COPY_TRANSFORMS", "IK_" + name)
            drive(rig, copy, "influence", f'pose.bones["{control}"]["fk"]', "1 - x")
        follow(rig, walk, control, foot)
        follow(rig, walk, pole, upper, ["location"])
    return rig


def like_cloudrig(rig):
    """Deform bones stretch between STR handles on hidden ORG bones, which copy hinged FK or stretchy IK."""
    walk, parents = walk_of(rig), _fk_controls(rig, "FK-")
    limbs = [side + part for side in SIDES for part in (*LEG[:2], *ARM[:2])]
    tips = {parent: name for name, parent in parents.items() if parent in limbs}
    with editing(rig) as add:
        bones = rig.data.edit_bones
        add("root", "Hips", shift=(0, 0, -bones["Hips"].head.z))
        add("TORSO", "Hips", "root")
        bones["FK-Hips"].parent = bones["TORSO"]
        for name, parent in parents.items():
            add("ORG-" + name, name, parent and "ORG-" + parent, hide=True)
            add("P-STR-" + name, name, hide=True)
            add("STR-" + name, name, "P-STR-" + name, size=0.3)
            if name not in tips:
                add("STR-TIP-" + name, name, "P-STR-" + name, at=1, size=0.3)
            if name.endswith(("Hips", "Neck", "Shoulder", "UpperArm", "UpperLeg")):
                bones[name].parent = bones["STR-" + name]
            bones[name].inherit_scale = "NONE"
        for side in SIDES:
            upper, lower, foot = (side + part for part in LEG)
            add("HINGE-" + side, side + "UpperArm", hide=True)
            bones[f"FK-{side}UpperArm"].parent = bones["HINGE-" + side]
            add("ROOT-" + side, upper, "ORG-Hips", hide=True)
            add("IK-M-" + upper, upper, "ROOT-" + side, hide=True)
            add("IK-M-" + lower, lower, "IK-M-" + upper, hide=True)
            for name, like, shift in ((f"IK-{foot}", foot, 0), (f"POLE-{side}", lower, -0.5)):
                add("P-" + name, like, hide=True, shift=(0, shift, 0))
                add(name, like, "P-" + name, shift=(0, shift, 0))
            add("IK-M-" + foot, foot, "IK-" + foot, hide=True)
            add("IK-STR-" + side, upper, "ROOT-" + side, hide=True).tail = bones[foot].head
    rig["ik"] = 1.0
    for name in parents:
        constrain(rig, "ORG-" + name, "COPY_TRANSFORMS", "FK-" + name)
        constrain(rig, "P-STR-" + name, "ARMATURE", ["ORG-" + name])
        constrain(
            rig, name, "STRETCH_TO", "STR-" + tips.get(name, "TIP-" + name), rest_length=rig.data.bones[name].length
        )
    unkey(rig, "FK-Hips")
    follow(rig, walk, "TORSO", "Hips")
    for side in SIDES:
        upper, lower, foot = (side + part for part in LEG)
        unkey(rig, *("FK-" + name for name in (upper, lower, foot)), f"FK-{side}UpperArm")
        constrain(rig, "HINGE-" + side, "ARMATURE", ["root", f"ORG-{side}Shoulder"])
        constrain(rig, "HINGE-" + side, "COPY_LOCATION", f"ORG-{side}Shoulder", head_tail=1)
        follow(rig, walk, f"FK-{side}UpperArm", side + "UpperArm", ["rotation_quaternion"])
        constrain(rig, "P-IK-" + foot, "ARMATURE", ["root", "TORSO"])
        constrain(rig, "P-POLE-" + side, "ARMATURE", ["IK-" + foot, "root"])
        constrain(
            rig, "IK-STR-" + side, "STRETCH_TO", "IK-" + foot, rest_length=rig.data.bones["IK-STR-" + side].length
        )
        constrain(rig, "IK-M-" + foot, "COPY_LOCATION", "IK-STR-" + side, head_tail=1)
        leg_ik(rig, side, "IK-M-" + lower, "IK-M-" + foot, "POLE-" + side)
        for name in (upper, lower, foot):
            drive(rig, constrain(rig, "ORG-" + name, "COPY_TRANSFORMS", "IK-M-" + name), "influence", '["ik"]')
        follow(rig, walk, "IK-" + foot, foot)
        follow(rig, walk, "POLE-" + side, upper, ["location"])
    for name in parents:
        rig.data.bones[name].name = "DEF-" + name
    return rig


def with_object_ik(rig):
    walk = walk_of(rig)
    for side in SIDES:
        upper, lower, foot = (side + part for part in LEG)
        target = empty(side + " Step", rig.data.bones[foot].matrix_local)
        pole = empty(side + " Knee", Matrix.Translation(rig.data.bones[lower].head_local + Vector((0, -0.5, 0))))
        unkey(rig, upper, lower, foot)
        leg_ik(rig, side, lower, target, pole)
        constrain(rig, foot, "COPY_ROTATION", target)
        follow(rig, walk, target, foot)
        follow(rig, walk, pole, upper, ["location"])
    return rig


def with_hand_on_a_prop(rig):
    """The left hand's IK control is Child Of a moving cart. The arm has no pole."""
    walk, cart = walk_of(rig), empty("Cart", Matrix())
    for frame in (1, 100):
        cart.location.x, cart.rotation_euler.z = frame / 200, frame / 150
        cart.keyframe_insert("location", frame=frame)
        cart.keyframe_insert("rotation_euler", frame=frame)
    with editing(rig) as add:
        add("Grip", "LeftHand")
    unkey(rig, "LeftHand")
    constrain(rig, "Grip", "CHILD_OF", cart, set_inverse_pending=False)
    constrain(rig, "LeftLowerArm", "IK", "Grip", chain_count=2)
    constrain(rig, "LeftHand", "COPY_ROTATION", "Grip")
    follow(rig, walk, "Grip", "LeftHand")
    return rig


def with_slider_knee(rig, kind):
    """A slider beside the character bends the left knee, through a driver, a Transformation or an Action."""
    walk_of(rig)
    knee, bends = rig.pose.bones["LeftLowerLeg"], {}
    for frame in FRAMES:
        bpy.context.scene.frame_set(frame)
        bends[frame] = knee.matrix_basis.to_euler()
    axis = int(np.ptp(np.array(list(bends.values())), axis=0).argmax())
    with editing(rig) as add:
        add("Slider", "Hips", shift=(1, 0, 0))
    unkey(rig, "LeftLowerLeg")
    knee, slider = rig.pose.bones["LeftLowerLeg"], rig.pose.bones["Slider"]
    knee.rotation_mode, knee.lock_rotation, slider.lock_location = "XYZ", (True,) * 3, (False, True, True)
    if kind == "DRIVER":
        drive(rig, knee, "rotation_euler", 'pose.bones["Slider"].location[0]', "10 * x", axis)
    elif kind == "TRANSFORM":
        letter = "xyz"[axis]
        ranges = {"from_min_x": -0.3, "from_max_x": 0.3, f"to_min_{letter}_rot": -3, f"to_max_{letter}_rot": 3}
        spaces = {"owner_space": "LOCAL", "target_space": "LOCAL", f"map_to_{letter}_from": "X"}
        constrain(rig, knee, kind, "Slider", map_to="ROTATION", **ranges, **spaces)
    else:
        own, rig.animation_data.action = rig.animation_data.action, None
        for frame, angle in ((0, -3), (100, 3)):
            knee.rotation_euler[axis] = angle
            knee.keyframe_insert("rotation_euler", index=axis, frame=frame)
        bend, rig.animation_data.action, knee.rotation_euler[axis] = rig.animation_data.action, own, 0
        for key in curves(bend)[0].keyframe_points:
            key.interpolation = "LINEAR"
        ranges = {"min": -0.3, "max": 0.3, "frame_end": 100, "transform_channel": "LOCATION_X"}
        constraint = constrain(rig, knee, kind, "Slider", action=bend, target_space="LOCAL", **ranges)
        if hasattr(bend, "slots"):
            constraint.action_slot, rig.animation_data.action_slot = bend.slots[0], own.slots[0]
    for frame, angles in bends.items():
        slider.location.x = angles[axis] / 10
        slider.keyframe_insert("location", index=0, frame=frame)
    return rig


def with_spline_spine(rig, empties):
    """The spine lies on a curve, whose points are hooked to bones or to empties."""
    walk, bones = walk_of(rig), rig.data.bones
    chest = bones["LeftShoulder"].parent
    spine = [bone.name for bone in [chest, *chest.parent_recursive][:-1]][::-1]
    points = [*(bones[name].head_local.copy() for name in spine), chest.tail_local.copy()]
    line = bpy.data.objects.new("Spine Curve", bpy.data.curves.new("Spine Curve", "CURVE"))
    bpy.context.scene.collection.objects.link(line)
    line.data.dimensions = "3D"
    spline = line.data.splines.new("POLY")
    spline.points.add(len(points) - 1)
    hosts = ["Hips", *spine]
    with editing(rig) as add:
        for index, host in enumerate(() if empties else hosts):
            add(f"Hook {index}", host, "Hips", shift=points[index] - rig.data.edit_bones[host].head)
    for index, (point, host) in enumerate(zip(points, hosts, strict=True)):
        spline.points[index].co = (*point, 1)
        hook, name = line.modifiers.new("Hook", "HOOK"), f"Hook {index}"
        rest = Matrix.Translation(point) if empties else rig.data.bones[name].matrix_local
        hook.object, hook.subtarget = (empty(name, rest), "") if empties else (rig, name)
        hook.matrix_inverse = rest.inverted()
        hook.vertex_indices_set([index])
        follow(rig, walk, hook.object if empties else name, host, ["location"])
    unkey(rig, *spine)
    constrain(rig, spine[-1], "SPLINE_IK", line, chain_count=len(spine), y_scale_mode="BONE_ORIGINAL")
    return rig
