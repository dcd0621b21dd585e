"""Whatever goes wrong, the animator's keys are as they were, a message says why, and the next press works."""

import os
import re
import signal
import sys

import bpy
import numpy as np
import pytest
from blender_addon.data.progress import finished
from blender_addon.session import ENGINE, Press
from blender_addon.settings.tasks import TaskSettings

from followthrough.core.errors import FollowthroughError
from followthrough.models.file import locate, read_model
from followthrough.worker import client
from scenes import curves, distance, joints, keys

ops = bpy.ops.followthrough
PREDICT = TaskSettings("predict", 48, 60, 2, 0, 0.5, True, "")


@pytest.fixture
def before(rig):
    return keys(rig.animation_data.action)


def check_unharmed(before):
    if bpy.context.object.followthrough.count:
        ops.flip_before()
    assert keys(bpy.data.actions["Walk"]) == before
    ops.predict(frame=48, length=12, variants=1)
    assert distance(*joints(bpy.context.object, [48, 60], "Hips")) > 0.3
    ops.discard()
    assert keys(bpy.context.object.animation_data.action) == before


def test_a_worker_that_hangs_is_replaced(before, monkeypatch):
    ENGINE.start()
    os.kill(ENGINE.active.process.pid, signal.SIGSTOP)
    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="stopped answering"):
        patch.setattr(client, "PATIENCE", 0.2)
        ops.predict(frame=48)
    check_unharmed(before)


def test_a_worker_that_is_killed_or_cannot_start_is_replaced(rig, before, monkeypatch, tmp_path):
    ENGINE.submit(finished(Press.of(bpy.context.scene, rig, PREDICT)).prepared.request)
    ENGINE.active.process.kill()
    with pytest.raises(FollowthroughError, match="stopped unexpectedly"):
        ENGINE.poll(30)
    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="cannot start"):
        patch.setattr(sys, "executable", str(tmp_path / "absent"))
        ops.predict(frame=48)
    check_unharmed(before)


def without_numbers(data):
    weights = read_model("dct").weights["output.bias"].tobytes()
    return data.replace(weights, np.full(len(weights) // 2, np.nan, "<f2").tobytes())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (None, "Cannot read"),
        (lambda data: data[: len(data) // 2], "damaged"),
        (lambda data: re.sub(rb'{"version": \d', b'{"version": 9', data), "newer Followthrough"),
        (without_numbers, "not numbers"),
    ],
)
def test_bad_weights_leave_pending_variants_alone(rig, before, tmp_path, spoil, message):
    ops.predict(frame=48, length=12, variants=2)
    if spoil:
        (tmp_path / "own.onnx").write_bytes(spoil(locate("dct").read_bytes()))
    with pytest.raises(RuntimeError, match=message):
        ops.predict(frame=48, weights=str(tmp_path / "own.onnx"))
    assert rig.followthrough.count == 2
    check_unharmed(before)


@pytest.mark.parametrize(("size", "message"), [(np.nan, "not numbers"), (0, "scaled to zero")])
def test_a_rig_without_a_pose_is_refused(rig, before, size, message):
    bone = rig.pose.bones["Hips"]
    rig.pose.bones.foreach_set("scale", [size if other == bone else 1 for other in rig.pose.bones for _ in range(3)])
    with pytest.raises(RuntimeError, match=message):
        ops.predict(frame=48)
    bone.scale = (1, 1, 1)
    check_unharmed(before)


def undo_and_redo(rig, path):
    bpy.ops.ed.undo_push()
    rig.location.x = 1
    bpy.ops.ed.undo_push()
    for step in (bpy.ops.ed.undo, bpy.ops.ed.redo, bpy.ops.ed.undo):
        step()


def save(rig, path):
    bpy.ops.wm.save_as_mainfile(filepath=path)


def reopen(rig, path):
    save(rig, path)
    bpy.ops.wm.open_mainfile(filepath=path)


def rename(rig, path):
    rig.name = rig.data.name = 'other "name"'


def delete_and_undo(rig, path):
    bpy.ops.ed.undo_push()
    bpy.data.objects.remove(rig)
    bpy.ops.ed.undo_push()
    bpy.ops.ed.undo()


def load_another_and_come_back(rig, path):
    save(rig, path)
    bpy.ops.wm.read_homefile(use_empty=True)
    bpy.ops.wm.open_mainfile(filepath=path)


EVENTS = [undo_and_redo, save, reopen, rename, delete_and_undo, load_another_and_come_back]


@pytest.mark.parametrize("event", EVENTS)
def test_pending_variants_outlast(rig, before, tmp_path, event):
    ops.predict(frame=48, length=12, variants=2)
    event(rig, str(tmp_path / "shot.blend"))
    ops.show_variant(index=1)
    check_unharmed(before)
    assert [action.name for action in bpy.data.actions] == ["Walk"]


@pytest.mark.parametrize("event", EVENTS)
def test_a_running_request_is_written_only_to_the_rig_that_asked(rig, before, tmp_path, event):
    press = finished(Press.of(bpy.context.scene, rig, PREDICT))
    press.watch(bpy.context.scene, rig)
    result = ENGINE.run(press.prepared.request)
    event(rig, str(tmp_path / "shot.blend"))
    if event in (reopen, load_another_and_come_back):
        with pytest.raises(FollowthroughError, match="nothing was written"):
            finished(press.finish(bpy.context.scene, result))
    else:
        finished(press.finish(bpy.context.scene, result))
        assert bpy.context.object.followthrough.count == 2
    check_unharmed(before)


def test_a_rig_that_is_deleted_meanwhile_leaves_all_its_keys_in_the_file(rig, before, tmp_path):
    bpy.data.actions["Walk"].use_fake_user = True
    ops.vary(start=10, end=30, variants=1)
    press = finished(Press.of(bpy.context.scene, rig, PREDICT))
    result = ENGINE.run(press.prepared.request)
    bpy.data.objects.remove(rig)
    with pytest.raises(FollowthroughError, match="nothing was written"):
        finished(press.finish(bpy.context.scene, result))
    reopen(None, str(tmp_path / "shot.blend"))
    walk, replaced = keys(bpy.data.actions["Walk"]), keys(bpy.data.actions["Walk (replaced keys)"])
    for name, own in before.items():
        assert {tuple(key[:2]) for key in own} <= {tuple(key[:2]) for key in walk[name] + replaced.get(name, [])}


def test_discard_restores_an_action_that_the_rig_no_longer_plays(rig, before):
    ops.vary(start=10, end=30, variants=1)
    rig.animation_data_clear()
    with pytest.raises(RuntimeError, match="no longer plays"):
        ops.refresh()
    ops.discard()
    assert keys(bpy.data.actions["Walk"]) == before and not rig.animation_data and len(bpy.data.actions) == 1


def test_a_deleted_action_stays_deleted(rig):
    ops.predict(frame=48, length=12, variants=1)
    bpy.data.actions.remove(bpy.data.actions["Walk"])
    ops.discard()
    assert not bpy.data.actions and not rig.animation_data.nla_tracks


def test_without_the_replaced_keys_the_variant_stays(rig):
    ops.vary(start=10, end=30, variants=2)
    shown = keys(rig.animation_data.action)
    bpy.data.actions.remove(bpy.data.actions["Walk (replaced keys)"])
    with pytest.raises(RuntimeError, match="replaced keys of 'Sample' were deleted"):
        ops.show_variant(index=1)
    ops.discard()
    assert keys(rig.animation_data.action) == shown and not rig.followthrough.count


@pytest.mark.parametrize("ending", ["accept", "discard"])
def test_a_bone_that_is_renamed_meanwhile_keeps_its_keys(rig, ending):
    past = joints(rig, range(1, 49, 5))
    ops.predict(frame=48, length=12, variants=2)
    rig.data.bones["LeftUpperLeg"].name = 'thigh "L"]'
    ops.show_variant(index=1)
    getattr(ops, ending)()
    assert [action.name for action in bpy.data.actions] == ["Walk"]
    assert distance(joints(rig, range(1, 49, 5)), past).max() < 1e-6


@pytest.mark.parametrize("frame", [20, 55])
@pytest.mark.parametrize("edit", ["value", "handle", "interpolation"])
def test_an_edit_outlasts_other_variants(rig, frame, edit):
    ops.predict(frame=48, length=12, variants=2)
    key = curves(rig.animation_data.action)[0].keyframe_points[frame]
    value = key.co.y
    if edit == "value":
        key.co.y = 0.5
    elif edit == "handle":
        key.handle_right_type, key.handle_right.y = "FREE", 0.5
    else:
        key.interpolation = "BOUNCE"
    ops.show_variant(index=1)
    ops.discard()
    kept = [
        curves(action)[0].keyframe_points[frame]
        for action in bpy.data.actions
        if ("edited" in action.name) == (frame > 48)
    ]
    assert any(0.5 in (key.co.y, key.handle_right.y) or key.interpolation == "BOUNCE" for key in kept)
    assert len(bpy.data.actions) == 1 + (frame > 48)
    assert edit != "handle" or any((key.co.y, key.handle_right.y) == (value, 0.5) for key in kept)


def test_many_presses_leave_no_data_behind(rig):
    def blocks():
        return {name: len(found) for name in dir(bpy.data) if hasattr(found := getattr(bpy.data, name), "foreach_get")}

    rig.pose.bones["Head"].constraints.new("LIMIT_SCALE")
    start = blocks()
    for _ in range(3):
        ops.predict(frame=48, length=4, variants=2)
        ops.switch(frame=48, length=4, variants=1, action="Walk")
        ops.discard()
        ops.loop(start=30, end=48, variants=1)
        ops.accept()
    assert blocks() == start
