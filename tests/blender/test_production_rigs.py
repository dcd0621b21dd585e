from functools import partial

import bpy
import numpy as np
import pytest
from blender_addon.solve.probing.stage import Stage
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import production_rigs as rigs
from presses import press
from scenes import acceleration, changed_bones, distance, joints, keys, play

ops = bpy.ops.followthrough
UPPER = ["Spine", "Chest", "UpperChest", "Neck", "Head"]
UPPER += [side + part for side in rigs.SIDES for part in ("Shoulder", *rigs.ARM)]
STEPS = [f"{side} {part}" for side in rigs.SIDES for part in ("Step", "Knee")]


def every_key():
    members = [member for member in bpy.data.objects if member.animation_data and member.animation_data.action]
    return {member.name: keys(member.animation_data.action) for member in members}


@pytest.mark.parametrize(
    ("build", "upper", "others"),
    [
        (rigs.like_mixamo, "Ctrl_", {"Ctrl_Hips", "Ctrl_LeftFoot_IK", "Ctrl_Left_Pole"}),
        (rigs.like_cloudrig, "FK-", {"TORSO", "IK-LeftFoot", "POLE-Left"}),
    ],
)
def test_a_production_rig_walks_on_its_visible_controls(rig, build, upper, others):
    before = keys(build(rig).animation_data.action)
    skin = [bone.name for bone in rig.data.bones if bone.use_deform]
    past, controls = joints(rig, rigs.FRAMES, *skin), {upper + name for name in UPPER} | others
    for task in (("predict", 48, 60), ("in_between", 26, 38)):
        notes, misses, _ = press(rig, *task)
        changed = changed_bones(before, rig.animation_data.action)
        assert not notes and max(misses.values()) < 0.005
        fingers = {upper + "LeftFingers", upper + "RightFingers"} if task[0] == "predict" else set()
        assert changed == controls | fingers | {name.replace("Left", "Right") for name in others}
        assert acceleration(joints(rig, range(task[1] - 2, task[2] + 1), *skin)).max() < 2 * acceleration(past).max()
    ops.vary(start=26, end=38, lock={"LEFT_LEG", "RIGHT_LEG"}, variants=1)
    feet = [at for at, name in enumerate(skin) if name.endswith("Foot")]
    assert distance(joints(rig, rigs.FRAMES, *skin), past)[:, feet].max() < 1e-3


def test_a_probed_limb_that_changes_from_ik_to_fk_gets_both(rig):
    rigs.like_cloudrig(rig)
    for frame in (51, 56):
        rig["ik"] = float(frame == 51)
        rig.keyframe_insert('["ik"]', frame=frame)
    before = keys(rig.animation_data.action)
    notes, misses, _ = press(rig, "predict", 48, 60)
    assert not notes and max(misses.values()) < 0.01
    assert {"IK-LeftFoot", "FK-LeftFoot", "FK-LeftUpperLeg"} <= changed_bones(before, rig.animation_data.action)


@pytest.mark.parametrize(
    ("build", "control", "spared"),
    [
        (rigs.with_hand_on_a_prop, "Grip", "LeftHand"),
        *(
            (partial(rigs.with_slider_knee, kind=kind), "Slider", "LeftLowerLeg")
            for kind in ("DRIVER", "TRANSFORM", "ACTION")
        ),
        (partial(rigs.with_spline_spine, empties=False), "Hook 2", "Chest"),
        (partial(rigs.with_spline_spine, empties=True), "Hook 2", "Chest"),
    ],
    ids=["prop", "driver", "transformation", "action", "spline on bones", "spline on empties"],
)
def test_a_control_is_keyed_whatever_lies_between_it_and_the_body(rig, build, control, spared):
    build(rig)
    before = every_key()
    press(rig, "predict", 48, 52)  # The second press must read the animator's keys, not this variant's.
    notes, misses, _ = press(rig, "predict", 48, 60)
    changed = changed_bones(before[rig.name], rig.animation_data.action)
    changed |= {name for name, now in every_key().items() if now != before.get(name)}
    assert not notes and max(misses.values()) < 0.01
    assert control in changed and not changed & {spared, "Cart"}
    ops.discard()
    assert every_key() == before


def test_keys_on_ik_objects_switch_save_undo_and_go_with_the_rigs(rig, tmp_path):
    rigs.with_object_ik(rig)
    before, actions, count = every_key(), len(bpy.data.actions), len(bpy.data.objects)
    notes, misses, _ = press(rig, "predict", 48, 60, variants=2)
    assert not notes and max(misses.values()) < 0.005 and len(bpy.data.objects) == count
    assert all(every_key()[name] != before[name] for name in STEPS)
    first = every_key()
    ops.more_variants(variants=1)
    third = every_key()
    assert third["Left Step"] != first["Left Step"]
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "pending.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "pending.blend"))
    bpy.ops.ed.undo_push()
    ops.discard()
    assert every_key() == before and len(bpy.data.actions) == actions
    bpy.ops.ed.undo_push()
    bpy.ops.ed.undo()
    assert every_key() == third
    ops.show_variant(index=0)
    shown = joints(bpy.context.object, range(48, 61))
    ops.accept(reduce_keys=True, tolerance=0.5)
    assert distance(joints(bpy.context.object, range(48, 61)), shown).max() < 0.015
    assert len(bpy.data.actions) == actions and not any(member.followthrough.count for member in bpy.data.objects)


def test_an_ik_object_without_keys_gets_them_and_loses_them_again(rig):
    rigs.with_object_ik(rig)
    bpy.context.scene.frame_set(48)
    target = bpy.data.objects["Left Step"]
    target.animation_data_clear()
    place = target.location.copy()
    notes, misses, _ = press(rig, "predict", 48, 60)
    assert not notes and misses["LeftFoot"] < 0.005
    ops.discard()
    assert target.location == place and target.animation_data is None


@pytest.mark.skipif(bpy.app.version < (4, 4), reason="needs slotted actions")
def test_an_action_that_the_rig_shares_with_its_target_takes_both_their_keys(rig):
    rigs.with_object_ik(rig)
    action, target = rig.animation_data.action, bpy.data.objects["Left Knee"]
    bpy.context.scene.frame_set(48)
    play(target, action)
    target.animation_data.action_slot = action.slots.new("OBJECT", "Knee")
    target.keyframe_insert("location", frame=48)
    ops.predict(frame=48, length=6, variants=1)
    shown = joints(rig, [54])
    ops.accept()
    assert rig.animation_data.action == target.animation_data.action == action
    assert distance(joints(rig, [54]), shown).max() < 1e-5


def test_a_rig_is_probed_once(rig, monkeypatch):
    rigs.like_mixamo(rig)
    ops.predict(frame=48, length=4, variants=1)
    plays, original = [], Stage.play
    monkeypatch.setattr(Stage, "play", lambda *given: plays.append(1) or original(*given))
    ops.predict(frame=48, length=4, variants=1)
    assert 0 < len(plays) < 3 * len(UPPER)  # Probing takes six for each control.


def test_a_hidden_bone_that_the_animator_never_keyed_gets_no_keys(rig):
    rigs.like_mixamo(rig)
    rigs.unkey(rig, "Ctrl_LeftLowerArm")
    rig.data.collections["Mechanism"].assign(rig.data.bones["Ctrl_LeftLowerArm"])
    for collection in list(rig.data.bones["Ctrl_LeftLowerArm"].collections):
        if collection.is_visible:
            collection.unassign(rig.data.bones["Ctrl_LeftLowerArm"])
    before = keys(rig.animation_data.action)
    notes, misses, _ = press(rig, "predict", 48, 60)
    assert not {"Ctrl_LeftLowerArm", "LeftLowerArm"} & changed_bones(before, rig.animation_data.action)
    assert max(misses.values()) < 0.01 or "'Left" in notes[0]


_KINDS = ["COPY_ROTATION", "COPY_LOCATION", "COPY_TRANSFORMS", "CHILD_OF", "DAMPED_TRACK", "STRETCH_TO", "TRANSFORM"]
_KINDS += ["LIMIT_ROTATION", "LIMIT_DISTANCE", "IK", "TRACK_TO", "FLOOR"]
_STACKS = st.lists(
    st.tuples(
        st.sampled_from(["Hips", "Chest", "Head", "LeftUpperArm", "LeftHand", "RightLowerLeg", "RightFoot"]),
        st.sampled_from(_KINDS),
        st.sampled_from(["free bone", "hidden bone", "bone on the hips", "object"]),
        st.sampled_from([1.0, 0.5]),
        st.sampled_from(["WORLD", "LOCAL"]),
    ),
    min_size=1,
    max_size=3,
)


@settings(
    max_examples=12, derandomize=True, deadline=None, phases=[Phase.generate], suppress_health_check=list(HealthCheck)
)
@given(_STACKS)
def test_no_stack_of_constraints_misses_silently(sample_file, stack):
    bpy.ops.wm.open_mainfile(filepath=sample_file)
    rig = bpy.context.object
    walk = {frame: pose for frame, pose in rigs.walk_of(rig).items() if frame % 4 == 0}
    for index, (bone, kind, source, influence, space) in enumerate(stack):
        target, at = f"Control {index}", float("TRACK" in kind or kind in ("STRETCH_TO", "IK"))
        with rigs.editing(rig) as add:
            add(target, bone, "Hips" if source.endswith("hips") and bone != "Hips" else None, source[0] == "h", at)
        if source == "object":
            target = rigs.empty(target, rig.data.bones[target].matrix_local)
        if source[0] != "h":
            rigs.follow(rig, walk, target, bone)
        extra = {"IK": {"chain_count": 1}, "LIMIT_ROTATION": {"use_limit_x": True}}.get(kind, {})
        if kind.startswith(("COPY", "LIMIT_ROT", "TRANSFORM")):
            extra["owner_space"] = space
        target = None if kind == "LIMIT_ROTATION" else target
        rigs.constrain(rig, bone, kind, target, name=f"Tie {index}", influence=influence, **extra)
    notes, misses, _ = press(rig, "predict", 48, 55)
    for bone in (bone for bone, miss in misses.items() if not miss < 0.01):
        line = [bone, *(above.name for above in rig.pose.bones[bone].parent_recursive)]
        assert any(
            "'Tie " in note and f"'{name}'" in note.partition(" keeps ")[2] for note in notes for name in line
        ), (misses, notes)
    assert np.isfinite(list(misses.values())).all()
