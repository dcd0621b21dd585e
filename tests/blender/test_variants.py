"""The animator's keys stay safe, whatever happens while variants are pending."""

from dataclasses import replace

import bpy
import numpy as np
import pytest
from blender_addon.data import compat
from blender_addon.data.progress import finished
from blender_addon.read import origins
from blender_addon.write.action import replacing
from blender_addon.write.action.keys import Run
from hypothesis import given, settings
from hypothesis import strategies as st

from followthrough.core.errors import FollowthroughError
from scenes import curves, distance, joints, keys, play

ops = bpy.ops.followthrough


@pytest.mark.parametrize("ending", ["accept", "discard"])
def test_pending_variants_survive_saving_and_opening(rig, tmp_path, ending):
    before = keys(rig.animation_data.action)
    ops.predict(frame=48, length=12)
    ops.show_variant(index=3)
    last = joints(rig, [60])
    ops.show_variant(index=0)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "shot.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "shot.blend"))
    rig = bpy.data.objects["Sample"]
    ops.show_variant(index=3)
    getattr(ops, ending)()
    assert [action.name for action in bpy.data.actions] == ["Walk"]
    assert (keys(rig.animation_data.action) == before) == (ending == "discard")
    assert np.allclose(joints(rig, [60]), last, atol=1e-6) == (ending == "accept")


def test_accept_is_one_undo_step(rig):
    before = keys(rig.animation_data.action)
    bpy.ops.ed.undo_push()
    ops.predict("EXEC_DEFAULT", True, frame=48, length=12)
    ops.accept("EXEC_DEFAULT", True)
    bpy.ops.ed.undo()
    assert bpy.data.objects["Sample"].followthrough.count == 4
    ops.discard()
    assert keys(bpy.data.actions["Walk"]) == before


def test_a_second_press_starts_from_the_animators_keys_and_leaves_no_data_behind(rig):
    def counts():
        return [len(kind) for kind in (bpy.data.actions, bpy.data.objects, bpy.data.scenes)]

    before, blocks = keys(rig.animation_data.action), counts()
    ops.vary(start=5, end=40)
    first = joints(rig, [20])
    ops.vary(start=5, end=40)
    assert np.allclose(joints(rig, [20]), first, atol=1e-5)
    ops.discard()
    assert keys(rig.animation_data.action) == before and counts() == blocks


def test_a_result_is_not_written_over_keys_that_changed_meanwhile(rig, extension):
    scene = bpy.context.scene
    press = finished(
        extension.session.Press.of(scene, rig, extension.session.TaskSettings("predict", 48, 60, 1, 0, 0.5, True, ""))
    )
    press.watch(scene, rig)
    rig.pose.bones["Head"].keyframe_insert("scale", frame=7)
    with pytest.raises(FollowthroughError, match="changed while"):
        finished(press.finish(scene, extension.session.ENGINE.run(press.prepared.request)))
    assert not rig.followthrough.count


def test_a_refused_press_keeps_the_pending_variants(rig):
    ops.predict(frame=48, length=12)
    shown = joints(rig, [60])
    for attempt in (lambda: ops.vary(start=9, end=2), lambda: ops.show_variant(index=4)):
        with pytest.raises(RuntimeError, match=r"backwards|no variant 4"):
            attempt()
    assert np.array_equal(joints(rig, [60]), shown)


@pytest.mark.parametrize("ending", ["accept", "discard"])
def test_keys_made_while_a_variant_shows_are_not_lost(rig, ending):
    ops.predict(frame=48, length=12)
    rig.pose.bones["Head"].keyframe_insert("scale", frame=7)
    getattr(ops, ending)()
    holders = [action for action in bpy.data.actions if ('pose.bones["Head"].scale', 0) in keys(action)]
    assert [action.name for action in holders] == ["Walk"]


def test_another_character_with_the_same_action_does_not_change(rig):
    twin = rig.copy()
    bpy.context.scene.collection.objects.link(twin)
    play(twin, rig.animation_data.action)
    before = joints(twin, [30, 60])
    ops.predict(frame=20, length=40)
    ops.accept()
    assert np.array_equal(joints(twin, [30, 60]), before) and distance(joints(rig, [30, 60]), before).max() > 0.2


def test_motion_in_the_nla_is_continued(rig):
    animation = rig.animation_data
    animation.nla_tracks.new().strips.new("Walk", 1, animation.action)
    animation.action = None
    past = joints(rig, range(1, 49))
    ops.predict(frame=48, length=24)
    ops.accept()
    assert distance(joints(rig, range(1, 49)), past).max() < 1e-5
    assert distance(*joints(rig, [48, 72], "Hips")) > 0.7


@settings(max_examples=200)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 80), st.floats(-2, 2), st.sampled_from(["BEZIER", "BEZIER", "LINEAR", "CONSTANT", "SINE"])
        ),
        min_size=1,
        max_size=6,
        unique_by=lambda key: key[0],
    ),
    st.integers(-5, 45),
    st.integers(1, 15),
)
def test_replacing_a_range_never_changes_a_curve_outside_it(points, first, length):
    holder = bpy.data.objects.new("Holder", None)
    for frame, value, _ in points:
        holder.location.x = value
        holder.keyframe_insert("location", index=0, frame=frame / 2)
    (curve,) = curves(holder.animation_data.action)
    for key, (_, _, interpolation) in zip(curve.keyframe_points, points, strict=True):
        key.interpolation = interpolation
    curve.update()
    outside = [frame for frame in range(-10, 70) if not first <= frame < first + length]
    before = [curve.evaluate(frame) for frame in outside]
    own, shelf = (
        keys(holder.animation_data.action),
        compat.new_curve(compat.new_action("Shelf", holder), -1, "scale", 0),
    )
    run = Run(np.arange(length) + float(first), np.full(length, 5.0), np.zeros(length, bool))
    wanted = {0: replacing.Insertion(curve, shelf, [run], [first - 1.0, first + length + 0.0], 0)}
    done = replacing.put_in(wanted, 1, None)[0]
    assert np.allclose([curve.evaluate(frame) for frame in outside], before, atol=1e-4)
    assert [curve.evaluate(frame) for frame in range(first, first + length)] == [5] * length
    replacing.windows_of({0: (curve, done)})[0].take_out(shelf)
    assert keys(holder.animation_data.action) == own
    replacing.put_in(wanted, 1, None)
    curve.update()  # As at the animator's next edit.
    assert np.allclose([curve.evaluate(frame) for frame in outside], before, atol=1e-4)


def numbers_of(rig):
    return [origin.number for origin in origins.load(rig)]


def test_more_does_not_repeat_a_variant(rig):
    ops.predict(frame=48, length=12, variants=3)
    ops.more_variants(variants=2)
    ops.more_variants()
    poses = set()
    for index in range(8):
        ops.show_variant(index=index)
        poses.add(joints(rig, [60]).round(4).tobytes())
    assert len(poses) == 8 and numbers_of(rig) == list(range(8))


@pytest.mark.parametrize(("recorded", "following"), [(2, 6), (8, 8)], ids=["More was not noted", "two were left out"])
def test_more_goes_on_after_all_that_a_release_made_or_tried(rig, extension, recorded, following):
    storage = extension.write.pending.storage
    ops.predict(frame=48, length=4, variants=6)
    pending = storage.load(rig)
    storage.store(rig, replace(pending, settings=pending.settings | {"variants": recorded}))
    ops.more_variants(variants=2)
    assert numbers_of(rig)[6:] == [following, following + 1]


def test_more_stops_at_the_limit(rig):
    ops.predict(frame=48, length=4, variants=30)
    with pytest.raises(RuntimeError, match="30 of the 32 variants"):
        ops.more_variants(variants=3)
    ops.more_variants(variants=2)
    assert numbers_of(rig) == list(range(32))
