"""Seats, props and obstacles, on the sample character's skin."""

import bpy
import numpy as np
import pytest

import furniture
import scenes
from scenes import distance, joints, keys, matrices
from shared_data import shared
from skinned import Character

ops = bpy.ops.followthrough


def skin(rig, frames):
    from blender_addon.rig import anatomy

    character = Character.of(rig, anatomy.picks_of(rig))
    return character.skin(character.played(frames))


def places(thing, frames):
    return np.array([(bpy.context.scene.frame_set(frame), np.array(thing.matrix_world))[1] for frame in frames])


def target(place):
    bpy.context.scene.collection.objects.link(made := bpy.data.objects.new("Target", None))
    made.location = place
    return made


@pytest.mark.parametrize(("kind", "height"), [("step", 0.25), ("chair", 0.45), ("stool", 0.8)])
def test_the_body_sits_on_a_seat_of_any_height_and_gets_up(rig, kind, height):
    seat = furniture.seat(kind, height, (1.5, -4, 0), -100)
    ops.add_pin(limb="SEAT", start=160, end=190, target=seat.name)
    ops.predict(frame=48, length=192, variants=1)
    points = skin(rig, range(49, 241))
    depths = furniture.depths(seat, points).max(1)
    assert depths[111:142].min() > -0.02 and depths.max() < 0.03 and not rig.followthrough.notes
    assert (points[111:142, :, 2].min(1) < 0.02).all() == (height < 0.6)
    left, right = joints(rig, [175], "LeftUpperLeg", "RightUpperLeg")[0]
    assert (left - right) @ np.array(seat.matrix_world)[:3, 0] > 0.95 * distance(left, right)
    assert joints(rig, [240], "Hips")[0, 0, 2] > 0.9


def test_a_gesture_a_gaze_and_a_hand_pin_work_while_seated(rig):
    seat, held = furniture.seat("chair", 0.45, (0, -4, 0), 180), target((-0.25, -3.55, 0.8))
    ops.add_pin(limb="SEAT", start=140, end=240, target=seat.name)
    ops.add_pin(limb="LEFT_HAND", start=180, end=200, target=held.name)
    ops.add_pin(limb="GAZE", start=170, end=220, target=target((2, -2, 1.5)).name)
    ops.predict(frame=48, length=192, variants=1, prompt="wave")
    hips, left, right = joints(rig, range(140, 241), "LeftUpperLeg", "LeftHand", "RightHand").swapaxes(0, 1)
    assert distance(hips, hips[0]).max() < 0.05 and right[:, 2].max() > 1.0 and not rig.followthrough.notes
    assert distance(left[40:61], np.array(held.location)).max() < 0.008


def test_a_second_press_goes_on_from_a_seated_body(rig):
    seat = furniture.seat("chair", 0.45, (0, -4, 0), 180)
    ops.add_pin(limb="SEAT", start=140, end=190, target=seat.name)
    for frame in (48, 160):
        ops.predict(frame=frame, length=112, variants=1)
        assert not rig.followthrough.notes
        ops.accept()
    hips = joints(rig, range(140, 273), "Hips")[:, 0]
    assert distance(hips[:51], hips[0]).max() < 0.05 and hips[-1, 2] > 0.9


def test_a_seat_that_is_too_far_is_named_and_nobody_sits_in_the_air(rig):
    ops.add_pin(limb="SEAT", start=60, end=80, target=furniture.seat("chair", 0.45, (0, -30, 0)).name)
    ops.predict(frame=48, length=48, variants=1)
    assert "The seat 'Chair' at frames 60 to 80 is not met" in rig.followthrough.notes
    assert joints(rig, range(49, 97), "Hips")[:, 0, 2].min() > 0.8


@pytest.mark.parametrize("given", [{"limb": "SEAT"}, {"limb": "LEFT_HAND", "carry": True}])
def test_a_seat_or_a_prop_needs_a_mesh(rig, given):
    with pytest.raises(RuntimeError, match="'Target' has no mesh"):
        ops.add_pin(start=60, end=80, target=target((0, 0, 0)).name, **given)
    assert not len(rig.followthrough.pins)


@pytest.mark.parametrize("task", ["predict", "in_between"])
@pytest.mark.parametrize("hands", [["RIGHT_HAND"], ["LEFT_HAND", "RIGHT_HAND"]])
def test_a_prop_goes_with_the_hand_and_jumps_at_neither_end(rig, hands, task):
    ops.predict(frame=48, length=150, variants=1, prompt="stop")
    ops.accept()
    cup = furniture.cup((-0.1, joints(rig, [198], "Hips")[0, 0, 1] - 0.5, 0.9))
    cup.scale.x, cup.parent = 4 * len(hands) - 3, target((0, 0, 0))
    cup.parent.rotation_euler.z = 0.02
    own = places(cup, [1])[0]
    for hand in hands:
        ops.add_pin(limb=hand, start=120, end=160, target=cup.name, carry=True)
    getattr(ops, task)(variants=2, **({"frame": 80, "length": 110} if task == "predict" else {"start": 80, "end": 190}))
    for index in (1, 0):
        ops.show_variant(index=index)
        played = places(cup, range(70, 210))
        assert np.abs(played[:51] - own).max() < 1e-5 and np.abs(played[90:] - played[90]).max() < 1e-5
        assert distance(played[90, :3, 3], own[:3, 3]) > 0.05 and played[:, 2, 2].min() > 0.98
        for hand in hands:
            seen = np.linalg.inv(matrices(rig, range(120, 161), [hand.title().replace("_", "")])[:, 0]) @ played[50:91]
            assert np.ptp(seen[:, :3, 3], axis=0).max() < 0.01 and distance(seen[0, :3, 3], 0) < 0.25
    assert not rig.followthrough.notes
    ops.refresh()
    assert np.abs(places(cup, range(70, 210)) - played).max() < 1e-3
    ops.discard()
    assert cup.animation_data is None and np.abs(places(cup, [150]) - own).max() < 1e-6


def test_accept_keeps_a_props_keys_and_a_later_press_carries_it_on(rig):
    cup = furniture.cup((-0.3, -3.5, 0.9))
    ops.add_pin(limb="RIGHT_HAND", start=100, end=190, target=cup.name, carry=True)
    for frame in (48, 128):
        ops.predict(frame=frame, length=80, variants=1)
        ops.accept()
    seen = np.linalg.inv(matrices(rig, range(100, 191), ["RightHand"])[:, 0]) @ places(cup, range(100, 191))
    assert np.ptp(seen, axis=0).max() < 1e-3 and len(keys(cup.animation_data.action)) == 6


def test_a_prop_out_of_reach_stays_where_it_is_and_is_named(rig):
    cup = furniture.cup((0, -3.5, 3.5))
    ops.add_pin(limb="RIGHT_HAND", start=100, end=120, target=cup.name, carry=True)
    ops.predict(frame=48, length=80, variants=1)
    assert "hold on 'Cup' is not met" in rig.followthrough.notes
    assert np.ptp(places(cup, range(48, 130)), axis=0).max() < 1e-5


def test_fingers_close_round_a_prop_and_open_again():
    rig = scenes.load(shared("rigs/mixamo_Xbot.glb"), "idle")
    ops.add_pin(limb="RIGHT_HAND", start=90, end=110, target=furniture.cup((-0.2, -0.45, 1)).name, carry=True)
    ops.predict(frame=60, length=72, variants=1)
    reach = distance(
        *joints(rig, [60, 100, 130], "mixamorig:RightHandMiddle1", "mixamorig:RightHandMiddle4").swapaxes(0, 1)
    )
    assert reach[1] < 0.9 * reach[0] and reach[2] == pytest.approx(reach[0], rel=0.05)


def test_a_pin_says_where_a_pick_up_goes(rig):
    ops.add_pin(limb="RIGHT_HAND", start=110, end=116, target=target((-0.15, -3.6, 0.84)).name)
    ops.predict(frame=48, length=96, prompt="pick up the cup from the table")
    assert joints(rig, range(49, 145), "Head")[:, 0, 2].min() > 1.15 and not rig.followthrough.notes


def test_the_route_goes_round_a_table_and_a_hand_reaches_over_it(rig):
    table = furniture.table((0, -4, 0), width=2.0, depth=1.0)
    ops.add_pin(limb="RIGHT_HAND", start=190, end=200, target=target((0.2, -4.25, 0.85)).name)
    ops.add_pin(limb="ROOT", start=280, end=280, target=target((0, -2, 0)).name)
    ops.predict(frame=48, length=240, variants=1, ground=table.name)
    assert furniture.depths(table, skin(rig, range(49, 289))).max() < 0.015 and not rig.followthrough.notes


def test_where_there_is_no_way_a_note_says_so(rig):
    walls = [
        ((-1, -7, 0), (1, -6.9, 2)),
        ((-1, -5, 0), (1, -4.9, 2)),
        ((-1, -7, 0), (-0.9, -5, 2)),
        ((0.9, -7, 0), (1, -5, 2)),
    ]
    room = furniture.of_boxes("Room", [*walls, ((-9, -9, -0.1), (9, 9, 0))])
    ops.add_pin(limb="ROOT", start=150, end=150, target=target((0, -6, 0)).name)
    ops.predict(frame=48, length=110, variants=1, ground=room.name)
    assert "there is no way round it" in rig.followthrough.notes


def test_one_click_makes_the_selected_object_a_seat_or_a_prop(rig):
    for thing, clicks in (
        (furniture.seat("stool", 0.5, (0, -4, 0)), ["add_seat"]),
        (furniture.cup(), ["add_prop"] * 2),
    ):
        thing.select_set(True)
        bpy.context.view_layer.objects.active = thing
        for name in clicks:
            getattr(ops, name)()
    pins = [(pin.limb, pin.target.name, pin.carry) for pin in rig.followthrough.pins]
    assert pins == [("SEAT", "Stool", False), ("RIGHT_HAND", "Cup", True), ("LEFT_HAND", "Cup", True)]
