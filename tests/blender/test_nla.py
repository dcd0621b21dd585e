"""New keys play wherever the animator's motion comes from, and Discard puts the stack back."""

import bpy
import numpy as np
import pytest
from blender_addon.data import compat

import editing
from presses import press
from scenes import curve_of, distance, joints, keys, lengthen

ops = bpy.ops.followthrough


def stack(rig):
    animation = rig.animation_data
    own = (animation.action, animation.action_blend_type, animation.action_influence, animation.action_extrapolation)
    strips = [
        (track.name, strip.action, strip.frame_start, strip.frame_end, strip.action_frame_end, strip.scale)
        for track in animation.nla_tracks
        for strip in track.strips
    ]
    return own, animation.use_tweak_mode, strips, [keys(action) for action in bpy.data.actions]


def pushed_down(rig, start=1):
    animation = rig.animation_data
    track = animation.nla_tracks.new()
    strip = track.strips.new("Walk", start, animation.action)
    animation.action = None
    return strip


def nod_above(rig, blend="REPLACE", influence=1.0):
    pushed_down(rig)
    for frame, angle in ((1, 0.0), (48, 0.2)):
        rig.pose.bones["Head"].rotation_quaternion = (1, angle, 0, 0)
        rig.pose.bones["Head"].keyframe_insert("rotation_quaternion", frame=frame)
    rig.animation_data.action_blend_type, rig.animation_data.action_influence = blend, influence


def tweak(rig, start=1, scale=1.0):
    strip = pushed_down(rig, start)
    strip.scale, strip.select = scale, True
    rig.animation_data.nla_tracks.active = rig.animation_data.nla_tracks[0]
    rig.animation_data.use_tweak_mode = True
    assert rig.animation_data.action == strip.action


def unkeyed_neck(rig):
    for axis in range(4):
        compat.remove_curve(action := rig.animation_data.action, compat.FIRST_SLOT, curve_of(action, "Neck", axis))
    rig.pose.bones["Neck"].rotation_quaternion = (0.98, 0.2, 0, 0)
    pushed_down(rig)


SET_UPS = {
    "a strip": pushed_down,
    "an action over a strip": nod_above,
    "a combined layer": lambda rig: nod_above(rig, "COMBINE", 0.5),
    "an added layer": lambda rig: nod_above(rig, "ADD", 0.3),
    "a half-strength layer": lambda rig: nod_above(rig, "REPLACE", 0.5),
    "a layer that ends": lambda rig: nod_above(rig) or setattr(rig.animation_data, "action_extrapolation", "NOTHING"),
    "a pose without keys": unkeyed_neck,
    "tweak mode": tweak,
    "a moved and scaled strip in tweak mode": lambda rig: tweak(rig, -10, 1.25),
    "a very long action": lambda rig: lengthen(rig.animation_data.action, 5100),
}


@pytest.mark.parametrize("task", [("predict", 44, 70), ("in_between", 12, 36)])
@pytest.mark.parametrize("set_up", SET_UPS)
def test_new_keys_play_and_the_rest_stays(rig, set_up, task):
    SET_UPS[set_up](rig)
    bpy.context.scene.frame_set(3)
    kept = [frame for frame in range(-2, 49) if frame <= task[1] or frame >= task[2]]
    before, played = stack(rig), joints(rig, kept)
    ops.vary(start=5, end=30, variants=1)
    _, misses, _ = press(rig, *task)
    assert max(misses.values()) < 1e-4 and distance(joints(rig, kept), played).max() < 1e-4
    ops.discard()
    assert stack(rig) == before
    press(rig, *task, variants=2)
    ops.show_variant(index=1)
    shown = joints(rig, range(-2, task[2] + 1, 3))
    ops.accept()
    assert distance(joints(rig, range(-2, task[2] + 1, 3)), shown).max() < 1e-4
    if "tweak" in set_up or "long" in set_up:
        assert [action.name for action in bpy.data.actions] == ["Walk"] and len(stack(rig)[2]) == len(before[2])
        rig.animation_data.use_tweak_mode = False
        assert distance(joints(rig, range(-2, task[2] + 1, 3)), shown).max() < 1e-4


def test_discard_works_after_leaving_tweak_mode(rig):
    tweak(rig)
    before = stack(rig)
    ops.predict(frame=48, variants=1)
    rig.animation_data.use_tweak_mode = False
    ops.discard()
    assert stack(rig)[2:] == before[2:]


def test_a_repeated_strip_in_tweak_mode_is_refused_with_the_way_out(rig):
    tweak(rig)
    rig.animation_data.nla_tracks[0].strips[0].repeat = 2
    with pytest.raises(RuntimeError, match=r"'Walk' is repeated.*Leave tweak mode"):
        ops.predict(frame=48)


def test_a_switch_from_the_nla_takes_the_fingers_along(rig):
    other = rig.animation_data.action.copy()
    other.name = "Other"
    source = joints(rig, range(1, 49))
    pushed_down(rig)
    ops.switch(frame=40, length=16, action="Other", variants=1)
    played = joints(rig, range(1, 105))
    assert distance(played[:40], source[:40]).max() < 1e-4
    assert distance(played[56:] - played[56, 0], source - source[0, 0]).max() < 0.1


@pytest.mark.skipif(bpy.app.version < (4, 4), reason="needs action slots")
def test_another_slot_of_the_action_does_not_change(rig):
    action, twin = rig.animation_data.action, rig.copy()
    bpy.context.scene.collection.objects.link(twin)
    twin.animation_data.action_slot = action.slots.new("OBJECT", "Twin")
    twin.pose.bones["Head"].keyframe_insert("rotation_quaternion", frame=1)
    before = joints(twin, [30, 60])
    ops.predict(frame=20, length=40, variants=1)
    ops.accept()
    assert rig.animation_data.action == twin.animation_data.action == action
    assert np.array_equal(joints(twin, [30, 60]), before) and distance(*joints(rig, [48, 60], "Hips")) > 0.3


@pytest.mark.parametrize("set_up", ["NLA strip", "NLA under Combine", "NLA under Replace", "long"])
def test_a_key_outside_the_range_moves_only_its_own_bone(rig, set_up):
    editing.SET_UPS[set_up](rig)
    past, action = joints(rig, range(1, 40), "Hips", "LeftHand"), rig.animation_data.action
    ops.predict(frame=40, length=12, variants=1)
    bpy.context.scene.frame_set(5)
    rig.pose.bones["Head"].rotation_quaternion = (0.95, 0.3, 0, 0)
    rig.pose.bones["Head"].keyframe_insert("rotation_quaternion")
    ops.accept()
    assert distance(joints(rig, range(1, 40), "Hips", "LeftHand"), past).max() < 1e-6
    assert action in (None, rig.animation_data.action) and curve_of(rig.animation_data.action, "Head").evaluate(5) > 0.2


def test_discard_takes_only_its_own_tracks_whatever_they_are_called(rig):
    animation = rig.animation_data
    animation.nla_tracks.new().strips.new("Walk", 1, animation.action).repeat = 3
    animation.nla_tracks[0].name, animation.action_influence = "Walk", 0.5
    before = stack(rig)
    ops.predict(frame=40, length=16, variants=1)
    for track in animation.nla_tracks:
        track.name = "Walk"
    ops.discard()
    assert stack(rig) == before


def test_the_strip_can_be_polished_in_tweak_mode(rig):
    editing.under_a_layer(rig)
    before = stack(rig)
    ops.predict(frame=40, length=16, variants=2)
    animation, shown = rig.animation_data, joints(rig, [50], "LeftFoot")
    for track in animation.nla_tracks:
        track.strips[0].select = track.strips[0].action == rig.followthrough.above
        animation.nla_tracks.active = track if track.strips[0].select else animation.nla_tracks.active
    animation.use_tweak_mode = True
    curve_of(animation.action, "Head").keyframe_points[5].co_ui.y = 0.25
    ops.refresh()
    assert animation.use_tweak_mode and curve_of(animation.action, "Head").evaluate(45) == 0.25
    assert distance(joints(rig, [50], "LeftFoot"), shown).max() < 1e-3
    ops.discard()
    assert stack(rig)[:3] == before[:3]
