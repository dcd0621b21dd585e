import bpy
import numpy as np
import pytest

from control_rigs import key, rigify, walk_rigify, with_ik_legs
from presses import press
from scenes import acceleration, changed_bones, distance, joints, keys, load, play
from shared_data import shared

ops = bpy.ops.followthrough
LEGS = {"LEFT_LEG", "RIGHT_LEG"}
TRUNK = {"torso", "hips", "chest", "neck", "head", "shoulder"}
FK_LEGS, FK_ARMS = {"thigh_fk", "shin_fk", "foot_fk"}, {"upper_arm_fk", "forearm_fk", "hand_fk"}
SKIN = ("DEF-spine", "DEF-spine.006", "DEF-foot.L", "DEF-foot.R", "DEF-hand.L", "DEF-hand.R")


@pytest.fixture(scope="module")
def generated(tmp_path_factory):
    rigify()
    path = tmp_path_factory.mktemp("rigify") / "rig.blend"
    bpy.ops.wm.save_as_mainfile(filepath=str(path))
    return path


def keyed_by(before, rig):
    return {name.removesuffix(".L").removesuffix(".R") for name in changed_bones(before, rig.animation_data.action)}


@pytest.fixture
def opened(generated):
    bpy.ops.wm.open_mainfile(filepath=str(generated))
    return bpy.context.object


@pytest.mark.parametrize(
    ("modes", "controls"),
    [
        (("FK", "FK"), FK_LEGS | FK_ARMS),
        (("IK", "IK"), {"foot_ik", "thigh_ik", "hand_ik", "upper_arm_ik"}),
        (("IK", "FK", True, "root"), {"root", "foot_ik", "thigh_ik_target"} | FK_ARMS),
    ],
)
def test_rigify_gets_keys_on_the_controls_in_use(opened, modes, controls):
    rig = walk_rigify(opened, *modes)
    before, past = keys(rig.animation_data.action), joints(rig, range(1, 38), *SKIN)
    for task in (("predict", 37, 55), ("in_between", 9, 27)):
        notes, misses, _ = press(rig, *task)
        # Rigify's IK shortens a nearly straight leg, which moves the knee. The scale of `thigh_ik` undoes that.
        scaled = {"thigh_ik"} if ('pose.bones["thigh_ik.L"].scale', 0) in keys(rig.animation_data.action) else set()
        scaled |= {"thigh_ik"} if ('pose.bones["thigh_ik.R"].scale', 0) in keys(rig.animation_data.action) else set()
        assert not notes and keyed_by(before, rig) == TRUNK | controls | scaled
        assert all(miss < (0.01 if "shin" in name or "forearm" in name else 0.003) for name, miss in misses.items())
        assert acceleration(joints(rig, range(task[1] - 2, task[2] + 1), *SKIN)).max() < 1.5 * acceleration(past).max()
    ops.vary(start=3, end=35, lock=LEGS, variants=1)
    moved = distance(joints(rig, range(1, 38), *SKIN), past).max(0)
    assert moved[2:4].max() < 1e-4 < 0.01 < moved[4:].min()
    ops.discard()
    assert keys(rig.animation_data.action) == before


def test_a_limb_that_changes_from_ik_to_fk_gets_both(opened):
    rig = walk_rigify(opened, "IK", "FK")
    settings = rig.pose.bones["thigh_parent.L"]
    for frame in (42, 48):
        settings["IK_FK"] = float(frame > 42)
        settings.keyframe_insert('["IK_FK"]', frame=frame)
    before = keys(rig.animation_data.action)
    notes, misses, _ = press(rig, "predict", 37, 55)
    changed = changed_bones(before, rig.animation_data.action)
    assert not notes and misses["ORG-foot.L"] < 0.01
    assert {"foot_ik.L", "foot_fk.L"} <= changed and "foot_fk.R" not in changed


def test_replaced_stretch_scale_and_tweaks_stay_out_of_the_new_motion(opened):
    rig = walk_rigify(opened, "IK", "IK")
    bones, arm = rig.pose.bones, ("DEF-upper_arm.L", "DEF-forearm.L", "DEF-hand.L")
    key(rig, "torso", 52, (0, -2.3, -0.06))  # The hands and feet are left behind.
    for frame, amount in ((37, 0), (46, 0.3)):
        bones["forearm_tweak.L"].location.x, bones["chest"].scale = amount, [1 + amount] * 3
        bones["forearm_tweak.L"].keyframe_insert("location", frame=frame)
        bones["chest"].keyframe_insert("scale", frame=frame)
        bones["upper_arm_parent.L"]["IK_parent"] = 4 if amount else 1
        bones["upper_arm_parent.L"].keyframe_insert('["IK_parent"]', frame=frame)
    before = keys(rig.animation_data.action)
    notes, misses, _ = press(rig, "predict", 37, 49)
    lengths = distance(np.diff(joints(rig, range(37, 50), *arm), axis=1), 0)
    assert not notes and max(misses.values()) < 0.01 and np.abs(lengths / lengths[0] - 1).max() < 0.08
    assert bones["chest"].scale[:] == (1, 1, 1) and bones["forearm_tweak.L"].location.x == 0
    ops.discard()
    assert keys(rig.animation_data.action) == before


def test_rigify_switches_and_loops(opened):
    rig = walk_rigify(opened, "IK", "FK")
    rig.animation_data.action.copy().name = "Other"
    for task, settings in ((("switch", 30, 40), {"action": "Other"}), (("loop", 3, 35), {"in_place": True})):
        notes, misses, _ = press(rig, *task, **settings)
        assert not notes and max(misses[name] for name in ("ORG-foot.L", "ORG-hand.R", "ORG-spine.006")) < 0.004
    assert distance(*joints(rig, [3, 35], *SKIN, "thigh_ik_target.L")).max() < 0.002


@pytest.mark.parametrize("poles", [False, True])
def test_hand_made_ik_is_keyed_on_its_targets(rig, poles):
    before = keys(with_ik_legs(rig, poles).animation_data.action)
    notes, misses, angles = press(rig, "predict", 48, 72)
    changed = changed_bones(before, rig.animation_data.action)
    assert not notes and max(misses.values()) < 0.003 and max(angles.values()) < 6
    assert "LeftFoot" not in changed and {"Left Step", "Left Knee" if poles else "LeftUpperLeg"} <= changed
    assert ("LeftUpperLeg" in changed) != poles


def test_claras_feet_and_poles_are_keyed():
    rig = load(shared("rigs/quaternius_Clara.blend"), "Walk")
    before = keys(rig.animation_data.action)
    notes, misses, _ = press(rig, "predict", 24, 60)
    assert not notes and max(misses.values()) < 0.01
    notes, misses, _ = press(rig, "switch", 24, 36, action="Run")  # Only the walk keys the thighs' locations.
    assert not notes and max(misses.values()) < 0.01
    knees = joints(rig, range(37, 58), "LowerLeg.L", "LowerLeg.R")
    ops.discard()
    walk = rig.animation_data.action
    bpy.context.scene.frame_set(24)
    play(rig, bpy.data.actions["Run"])
    assert (
        np.abs(
            distance(*knees.swapaxes(0, 1))
            - distance(*joints(rig, range(21), "LowerLeg.L", "LowerLeg.R").swapaxes(0, 1))
        ).max()
        < 0.005
    )
    play(rig, walk)
    ops.vary(start=1, end=24, variants=2)
    ops.show_variant(index=1)
    assert {"Foot", "PoleTarget", "Body"} <= keyed_by(before, rig) and not {"UpperLeg", "LowerLeg"} & keyed_by(
        before, rig
    )
    ops.discard()
    assert not [action for action in bpy.data.actions if "variant" in action.name]


def test_deform_bones_that_copy_a_control_chain_get_no_keys(rig):
    names = [bone.name for bone in rig.data.bones]
    for name in names:
        rig.data.bones[name].name = "ctrl " + name
    bpy.ops.object.mode_set(mode="EDIT")
    for name in names:
        control, copy = rig.data.edit_bones["ctrl " + name], rig.data.edit_bones.new(name)
        copy.head, copy.tail, copy.roll = control.head, control.tail, control.roll
        copy.parent = control.parent and rig.data.edit_bones[control.parent.name.removeprefix("ctrl ")]
    bpy.ops.object.mode_set(mode="OBJECT")
    for name in names:
        constraint = rig.pose.bones[name].constraints.new("COPY_TRANSFORMS")
        constraint.target, constraint.subtarget = rig, "ctrl " + name
    before = keys(rig.animation_data.action)
    notes, misses, _ = press(rig, "predict", 48, 72)
    assert not notes and max(misses.values()) < 1e-4 and "Hips" in misses
    assert all(name.startswith("ctrl ") for name in changed_bones(before, rig.animation_data.action))


def still_object(name):
    added = bpy.data.objects.new(name, None)
    bpy.context.scene.collection.objects.link(added)
    return added


def stare(rig):
    constraint = rig.pose.bones["Head"].constraints.new("DAMPED_TRACK")
    constraint.name, constraint.target, constraint.track_axis = "Stare", still_object("Bird"), "TRACK_Z"
    constraint.target.location = (0.5, -2.8, 1.6)


def stiff_knee(rig):
    constraint = rig.pose.bones["LeftLowerLeg"].constraints.new("LIMIT_ROTATION")
    constraint.name, constraint.owner_space = "Splint", "LOCAL"
    constraint.use_limit_x = constraint.use_limit_y = constraint.use_limit_z = True


def foot_on_a_held_object(rig):
    constraint = rig.pose.bones["LeftLowerLeg"].constraints.new("IK")
    constraint.chain_count, constraint.target = 2, still_object("Step")
    held = constraint.target.constraints.new("COPY_LOCATION")
    held.name, held.target = "Tether", still_object("Peg")
    held.target.location = joints(rig, [48], "LeftFoot")[0, 0]


def driven_thigh(rig):
    for axis, value in enumerate(rig.pose.bones["LeftUpperLeg"].rotation_quaternion):
        rig.pose.bones["LeftUpperLeg"].driver_add("rotation_quaternion", axis).driver.expression = f"{value:.4f}"


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (stare, "The constraint 'Stare' on 'Head'"),
        (stiff_knee, "The constraint 'Splint' on 'LeftLowerLeg'"),
        (foot_on_a_held_object, "The constraint 'Tether' on 'Step'"),
        (driven_thigh, "A driver on 'LeftUpperLeg'"),
    ],
)
def test_what_defeats_the_keys_is_named(rig, spoil, message):
    spoil(rig)
    (note,), _, _ = press(rig, "predict", 48, 96)
    assert note.startswith(message)
