import bpy
import numpy as np
import pytest
from blender_addon.ui import marks

from control_rigs import with_ik_legs
from followthrough.tasks import clean_up
from scenes import curves, distance, joints, keys, lengthen

ops = bpy.ops.followthrough
BONES = ("Hips", "LeftHand", "RightFoot", "Head")


def spoil(rig):
    random = np.random.default_rng(0)
    for curve in curves(rig.animation_data.action):
        for key in curve.keyframe_points:
            key.co.y += random.normal() * 0.012
        curve.update()
    rig.animation_data.action.update_tag()


def test_a_whole_take_is_mended_marked_flipped_and_accepted(rig):
    frames = range(3, 47)
    truth = joints(rig, frames, *BONES)
    spoil(rig)
    spoilt, before = joints(rig, frames, *BONES), keys(rig.animation_data.action)
    ops.add_pin(limb="LEFT_HAND", start=10, end=30)  # It is for other tasks.
    ops.clean_up()
    mended = joints(rig, frames, *BONES)
    assert distance(mended, truth).mean() < 0.5 * distance(spoilt, truth).mean()
    assert rig.followthrough.count == 1 and rig.followthrough.notes.startswith("Mended: tremor")
    assert next((band.first, band.last) for band in marks.bands(bpy.context.scene, rig, True)) == (1, 48)
    ops.flip_before()
    assert distance(joints(rig, frames, *BONES), spoilt).max() < 1e-6
    ops.discard()
    assert keys(rig.animation_data.action) == before and len(bpy.data.actions) == 1
    ops.clean_up()
    ops.flip_before()
    ops.accept()
    assert distance(joints(rig, frames, *BONES), mended).max() < 1e-5 and not rig.followthrough.shows_before


def test_before_and_after_flip_above_the_nla(rig):
    spoil(rig)
    animation = rig.animation_data
    animation.nla_tracks.new().strips.new("Walk", 1, animation.action)
    animation.action, before = None, joints(rig, [20], *BONES)
    ops.clean_up(start=5, end=40, lock={"LEFT_LEG"})
    after = joints(rig, [20], *BONES)
    assert distance(after, before)[0, 0] < 1e-5 < 1e-3 < distance(after, before).max()
    for wanted in (before, after):
        ops.flip_before()
        assert distance(joints(rig, [20], *BONES), wanted).max() < 1e-5


@pytest.mark.parametrize("legs", ["FK", "IK"])
def test_sections_give_what_one_request_does(rig, monkeypatch, legs):
    if legs == "IK":
        with_ik_legs(rig, poles=True)
    spoil(rig)
    ops.clean_up(start=1, end=48)
    whole = joints(rig, np.arange(1, 48, 0.5), *BONES)
    monkeypatch.setattr(clean_up, "_SECTION_SECONDS", (0.7, 0.7))
    ops.clean_up(start=1, end=48)
    assert distance(joints(rig, np.arange(1, 48, 0.5), *BONES), whole).max() < 0.003
    ops.more_variants(variants=1)
    assert rig.followthrough.count == 2


def test_a_take_of_over_a_minute_is_taken(rig):
    lengthen(rig.animation_data.action, 1600)
    ops.clean_up()
    assert rig.followthrough.count == 1 and len(range(*map(int, rig.animation_data.action.frame_range))) > 1500
