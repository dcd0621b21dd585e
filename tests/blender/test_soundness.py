"""A quick, seeded part of the Soundness measure, and pins as the panel makes them."""

from importlib import import_module

import bpy
import numpy as np
import pytest
from blender_addon.data.progress import finished
from blender_addon.read.request import prepare
from blender_addon.settings.tasks import TaskSettings
from mathutils import Matrix

import scenes
import soundness
from scenes import distance, joints, matrices
from shared_data import shared

ops = bpy.ops.followthrough


def empty(place, **properties):
    bpy.context.scene.collection.objects.link(made := bpy.data.objects.new("Target", None))
    for name, value in {"location": place, **properties}.items():
        setattr(made, name, value)
    return made


def degrees(first, second):
    return np.degrees(Matrix(first).to_quaternion().rotation_difference(Matrix(second).to_quaternion()).angle)


@pytest.mark.parametrize(("number", "name"), [(0, "mixamo_Xbot.glb"), (1, "kaykit_Knight.glb")])
def test_mixed_requests_leave_a_skinned_body_sound(number, name, monkeypatch):
    monkeypatch.setattr(soundness, "addon", lambda module: import_module(f"blender_addon.{module}"))
    studio, rows = soundness.Studio.opened(shared(f"rigs/{name}")), []
    for case in range(10):
        with studio.staged((7, number, case)) as press:
            rows += studio.results(press)
    faults = [{name for name, limit in soundness.LIMITS.items() if row.get(name, 0) > limit} for row in rows]
    assert len(rows) == 40 and sum(map(bool, faults)) <= 1, faults
    assert not set().union(*faults) & {soundness.WRONG_WAY, soundness.SILENT, soundness.REFUSED}
    assert sum(soundness.PIN in row for row in rows) >= 8


def test_hands_stay_out_of_a_helmet():
    rig = scenes.load(shared("rigs/kaykit_Knight.glb"), "Unarmed_Idle")
    helmet = bpy.data.objects["Knight_Helmet"]
    box = np.array(helmet.bound_box)
    ops.predict(frame=24, length=48, prompt="raise both hands", variants=1)
    for frame in range(25, 73, 3):
        bpy.context.scene.frame_set(frame)
        hands = [
            helmet.matrix_world.inverted() @ rig.matrix_world @ rig.pose.bones[name].head
            for name in ("hand.l", "hand.r")
        ]
        assert distance((np.array(hands) - box.mean(0)) / np.ptp(box, axis=0) * 2, 0).min() > 1
    assert joints(rig, range(25, 73, 3), "hand.l")[:, 0, 2].max() > joints(rig, [24], "hand.l")[0, 0, 2] + 0.3


@pytest.mark.parametrize(("limb", "bone"), [("LEFT_HAND", "LeftHand"), ("HEAD", "Head")])
@pytest.mark.parametrize("scale", [(1, 1, 1), (-2, 2, 2)])
def test_a_pin_with_rotation_starts_from_the_bones_own_and_turns_with_its_target(rig, limb, bone, scale):
    (own,) = matrices(rig, [24], [bone])[0]
    target = empty(own[:3, 3], rotation_euler=(1, 2, 3), scale=scale)
    ops.add_pin(limb=limb, start=24, end=24, target=target.name, rotation=True)
    ops.vary(start=4, end=44, variants=1)
    assert degrees(matrices(rig, [24], [bone])[0, 0], own) < 3
    turn = Matrix.Rotation(0.6, 4, "Z")
    target.rotation_euler = (turn.to_3x3() @ target.rotation_euler.to_matrix()).to_euler()
    ops.refresh()
    (made,) = matrices(rig, [24], [bone])[0]
    assert degrees(made, np.array(turn) @ own) < 3 and distance(made[:3, 3], own[:3, 3]) < 0.008
    assert not rig.followthrough.notes


def test_only_a_limb_or_the_head_has_a_rotation_to_pin(rig):
    with pytest.raises(RuntimeError, match="Only a hand, a foot or the head"):
        ops.add_pin(limb="ROOT", start=60, end=60, rotation=True)
    assert not len(rig.followthrough.pins)


@pytest.mark.parametrize("limb", ["LEFT_HAND", "ROOT", "GAZE"])
def test_a_target_that_is_not_a_number_or_scaled_to_zero_is_named(rig, limb):
    target = empty((0.2, -4, 1.2), scale=(0, 0, 0))
    ops.add_pin(limb=limb, start=90, end=96, target=target.name)
    ops.predict(frame=48, variants=1)
    assert "'Target'" in rig.followthrough.notes and "scaled to zero" in rig.followthrough.notes
    target.location.x = float("nan")
    with pytest.raises(RuntimeError, match="'Target' is not a number"):
        ops.predict(frame=48, variants=1)


def test_a_mirrored_half_of_a_skin_counts_whole(rig):
    def skin():
        return finished(prepare(bpy.context.scene, rig, TaskSettings("predict", 48, 72))).request.skin

    whole, body = skin(), bpy.data.objects["Sample Body"]
    bpy.context.view_layer.objects.active = body
    bpy.ops.object.mode_set(mode="EDIT")
    bpy.ops.mesh.select_all(action="SELECT")
    bpy.ops.mesh.bisect(plane_no=(1, 0, 0), clear_inner=True)
    bpy.ops.object.mode_set(mode="OBJECT")
    body.modifiers.new("Mirror", "MIRROR")
    half = skin()
    assert np.allclose(np.ptp(half.points, axis=0), np.ptp(whole.points, axis=0), atol=0.02)
    assert all(len(toes.points) for toes in half.toes) and len(set(half.bones)) >= len(set(whole.bones)) - 1
