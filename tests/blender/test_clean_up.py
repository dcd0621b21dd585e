import bpy
import numpy as np
import pytest
from blender_addon.ui import marks
from blender_addon.write.action import replacing

from control_rigs import with_ik_legs
from followthrough.tasks import clean_up
from scenes import curves, distance, joints, keys, lengthen, load, play
from shared_data import shared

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


def test_fingers_and_a_takes_ends_are_cleaned_and_no_key_is_added_beyond_them(rig):
    bpy.ops.object.mode_set(mode="EDIT")
    above = rig.data.edit_bones["LeftHand"]
    for finger in ("LeftHandIndex1", "LeftHandIndex2"):
        bone = rig.data.edit_bones.new(finger)
        bone.head, bone.tail, bone.parent = above.tail, above.tail + above.vector / 4, above
        above = bone
    bpy.ops.object.mode_set(mode="OBJECT")
    for frame in range(1, 49):
        rig.pose.bones[finger].keyframe_insert("rotation_quaternion", frame=frame)

    def turns():
        own = [curve for curve in curves(rig.animation_data.action) if f'"{finger}"].rot' in curve.data_path]
        return np.array([[curve.evaluate(frame) for curve in own] for frame in range(1, 49)])

    truth = joints(rig, [1, 48], *BONES)
    spoil(rig)
    spoilt, shaky = joints(rig, [1, 48], *BONES), turns()
    ops.clean_up()
    ops.accept()
    assert (distance(joints(rig, [1, 48], *BONES), truth).mean(1) < distance(spoilt, truth).mean(1)).all()
    assert np.abs(np.diff(turns(), 2, axis=0)).mean() < 0.3 * np.abs(np.diff(shaky, 2, axis=0)).mean()
    assert tuple(rig.animation_data.action.frame_range) == (1, 48)


def test_long_ranges_are_written_a_few_curves_at_a_time_with_the_same_keys(rig, monkeypatch):
    spoil(rig)
    before, made = keys(rig.animation_data.action), []
    for batch in (replacing._BATCH, 100):
        monkeypatch.setattr(replacing, "_BATCH", batch)
        ops.clean_up(variants=2)
        ops.show_variant(index=1)
        made.append(keys(rig.animation_data.action))
        ops.discard()
    assert made[0] == made[1] != before == keys(rig.animation_data.action)


def test_retarget_lands_a_trackers_file_clean_and_on_the_floor(rig):
    path, jolts, floats = shared("tracked/video2bvh_dance.bvh"), [], []
    for cleans in (False, True):
        ops.retarget(filepath=str(path), frame=60, clean_up=cleans)
        feet = joints(rig, range(62, 300), "LeftFoot", "RightFoot")
        jolts.append(distance(feet[1:], feet[:-1]).min(1).mean())
        floats.append(feet[..., 2].min(1).std())
    assert jolts[1] < 0.7 * jolts[0] and floats[1] < 0.5 * floats[0] and "wrong root" in rig.followthrough.notes


def test_a_keyed_push_off_is_not_put_through_the_floor():
    rig = load(shared("rigs/quaternius_Clara.blend"))
    play(rig, bpy.data.actions["Run"])
    before = joints(rig, range(22), "Foot.L", "Foot.R")
    ops.clean_up()
    after = joints(rig, range(22), "Foot.L", "Foot.R")
    assert distance(after, before)[:12].max() < 0.08 and after[..., 2].min() > before[..., 2].min() - 0.025
