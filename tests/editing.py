"""Random work on two rigs. One has variants pending and the other never has, and both must end up the same.

`editing.py COUNT SEED` runs that many sequences, shared evenly between the set-ups.
"""

import os
import sys
import tempfile
from collections import Counter
from pathlib import Path

import bpy
import numpy as np
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule, run_state_machine_as_test

import scenes
from scenes import curves, distance, joints

ops = bpy.ops.followthrough
BONES = ["Hips", "Head", "LeftHand", "RightUpperLeg", "LeftFingers"]
FRAMES = range(-3, 76, 3)
TASKS = {
    "predict on": ("predict", {"frame": 48, "length": 8}, 49, 56),
    "predict within": ("predict", {"frame": 27, "length": 7}, 28, 34),
    "in-between": ("in_between", {"start": 14, "end": 26}, 15, 25),
    "vary": ("vary", {"start": 20, "end": 33, "lock": {"LEFT_LEG"}}, 21, 32),
}
"""Each with the first and the last frame that it may key."""
_KEY = ("co", "handle_left", "handle_right", "interpolation", "handle_left_type", "handle_right_type", "type", "easing")
_CURVE = ("extrapolation", "mute", "lock", "hide", "auto_smoothing")
_STRIP = ("frame_start", "frame_end", "action_frame_start", "action_frame_end", "mute", "blend_type", "extrapolation")


def sparse(rig):
    for curve in curves(rig.animation_data.action):
        for key in reversed(curve.keyframe_points.values()):
            if key.co.x % 6:
                curve.keyframe_points.remove(key, fast=True)
        curve.update()


def long(rig):
    """Only the curves that are edited, which keeps the file small."""
    for curve in curves(rig.animation_data.action):
        if any(f'"{bone}"' in curve.data_path for bone in BONES[:2]):
            scenes.lengthen_curve(curve, 5200)


def shared(rig):
    bpy.context.scene.collection.objects.link(other := rig.copy())
    other.data, other.name = rig.data.copy(), "Other"
    del other["role"]


def linked(rig):
    action, path = rig.animation_data.action, str(Path(bpy.context.scene["folder"], f"{rig['role']}.blend"))
    bpy.data.libraries.write(path, {action})
    with bpy.data.libraries.load(path, link=True) as (_, taken):
        taken.actions = [action.name]
    scenes.play(rig, taken.actions[0])
    bpy.data.actions.remove(action)


def in_a_strip(rig):
    animation = rig.animation_data
    strip = animation.nla_tracks.new().strips.new("Walk", 1, animation.action)
    animation.action = None
    return strip


def under_a_layer(rig, blend="COMBINE"):
    in_a_strip(rig)
    for frame, angle in ((1, 0.0), (40, 0.2)):
        rig.pose.bones["Head"].rotation_quaternion = (1, angle, 0, 0)
        rig.pose.bones["Head"].keyframe_insert("rotation_quaternion", frame=frame)
    rig.animation_data.action_blend_type = blend


def tweaked(rig):
    in_a_strip(rig).select = True
    rig.animation_data.nla_tracks.active = rig.animation_data.nla_tracks[0]
    rig.animation_data.use_tweak_mode = True


SET_UPS = {
    "plain": lambda rig: None,
    "sparse": sparse,
    "long": long,
    "shared": shared,
    "linked": linked,
    "NLA strip": in_a_strip,
    "NLA under Combine": under_a_layer,
    "NLA under Replace": lambda rig: under_a_layer(rig, "REPLACE"),
    "NLA tweak mode": tweaked,
}


def with_role(role):
    return next(one for one in bpy.data.objects if one.get("role") == role)


def independent_copy(rig):
    """With its own bones and its own actions."""
    bpy.context.scene.collection.objects.link(copy := rig.copy())
    copy.data, copy["role"], animation = rig.data.copy(), "control", copy.animation_data
    is_tweaking, synced = animation.use_tweak_mode, [strip for strip in strips_of(copy) if strip.use_sync_length]
    for strip in synced:  # Leaving tweak mode would fit it to its action.
        strip.use_sync_length = False
    animation.use_tweak_mode = False
    for strip in synced:
        strip.use_sync_length = True
    for player in (animation, *(strip for track in animation.nla_tracks for strip in track.strips)):
        if player.action and not player.action.library:
            scenes.assign(player, player.action.copy())
    animation.use_tweak_mode = is_tweaking
    return copy


def state_of(action, hidden=()):
    """Everything in an action, without the keys from the first to the last of the `hidden` frames."""
    if action is None:
        return None
    found = {"markers": [(one.name, one.frame) for one in action.pose_markers]}
    found["range"] = action.use_frame_range and not hidden and (action.frame_start, action.frame_end)
    for curve in curves(action):
        rows = scenes.columns(curve.keyframe_points, _KEY)
        if hidden:  # Beside new keys, handles are made free and keys are added.
            rows = rows[((rows[:, 0] < hidden[0]) | (rows[:, 0] > hidden[-1])) & (rows[:, 9] != scenes.GENERATED)]
            rows = rows[:, [0, 1, 6, 9, 10]]
        modifiers = [(one.type, one.mute) for one in curve.modifiers]
        if len(rows) or not hidden:
            found[curve.data_path, curve.array_index] = [getattr(curve, name) for name in _CURVE], modifiers, rows
    return found


def check_same(first, second):
    assert (first is None) == (second is None) and (first or {}).keys() == (second or {}).keys()
    for name, own in (first or {}).items():
        if isinstance(name, str):
            assert own == second[name], name
            continue
        rows, others = own[2], second[name][2]
        assert own[:2] == second[name][:2] and rows.shape == others.shape, (name, rows[-20:, 0], others[-20:, 0])
        wrong = ~np.isclose(rows, others, rtol=1e-6, atol=2e-5).all(1)
        assert not wrong.any(), (name, rows[wrong][:3], others[wrong][:3])


def strips_of(rig):
    return [strip for track in rig.animation_data.nla_tracks for strip in track.strips]


class Editing(RuleBasedStateMachine):
    """Whatever the checks need to remember is in the scene, so that undo takes it back too."""

    sample_file = set_up = ""
    counts = Counter()

    @initialize(task=st.sampled_from(list(TASKS)))
    def begin(self, task):
        self.counts[self.set_up] += 1
        self.folder = tempfile.TemporaryDirectory()
        bpy.ops.wm.open_mainfile(filepath=self.sample_file)
        rig, bpy.context.scene["folder"] = bpy.context.object, self.folder.name
        bpy.data.objects.remove(rig.children[0])
        rig["role"], rig["bones"] = "pressed", {name: name for name in BONES}
        for member in (rig, independent_copy(rig)):
            SET_UPS[self.set_up](member)
        bpy.context.scene.frame_set(48)
        ops.add_gaze()
        bpy.context.view_layer.objects.active = rig
        rig.followthrough.pins[0].start = 1
        self.reset_undo()
        self.press(task)

    @property
    def rig(self):
        return with_role("pressed")

    @property
    def both(self):
        return self.rig, with_role("control")

    @property
    def new(self):
        first, last = TASKS[bpy.context.scene["task"]][2:] if self.is_pending() else (1, 0)
        return range(first, last + 1)

    def is_pending(self):
        return self.rig.followthrough.count > 0

    def can_key(self):
        action = with_role("control").animation_data.action
        return not (action and action.library)

    def reset_undo(self):
        bpy.ops.ed.undo_push(message="Open")
        self.undoable = self.redoable = 0

    def done(self, what):
        self.counts[what] += 1
        bpy.context.view_layer.update()
        bpy.ops.ed.undo_push(message=what)
        self.undoable, self.redoable = min(self.undoable + 1, 20), 0

    def played(self, rig):
        now = bpy.context.scene.frame_current
        found = joints(rig, FRAMES, *rig["bones"].values())
        bpy.context.scene.frame_set(now)
        return found

    def curves_of(self, bone, axis):
        """The curve that each rig has for this bone's rotation, if the control has one."""
        found = []
        for rig in reversed(self.both):
            path, action = (
                rig.pose.bones[rig["bones"][bone]].path_from_id("rotation_quaternion"),
                rig.animation_data.action,
            )
            own = [
                one for one in (curves(action) if action else ()) if (one.data_path, one.array_index) == (path, axis)
            ]
            if not own and not found:
                return []
            found.insert(0, own[0])
        return found

    # What the animator does to both rigs.

    @precondition(can_key)
    @rule(
        bone=st.sampled_from(BONES),
        axis=st.integers(1, 3),
        frame=st.integers(0, 60),
        edit=st.sampled_from(["value", "delete", "handle", "interpolation", "type"]),
    )
    def edit_a_key(self, bone, axis, frame, edit):
        own = self.curves_of(bone, axis)
        times = [key.co.x for key in own[1].keyframe_points[-60:] if key.co.x not in self.new] if own else []
        if len(times) < 2:
            return
        time = min(times, key=lambda time: abs(time - frame))
        for curve in own:
            key = next(key for key in curve.keyframe_points[-200:] if key.co.x == time)
            if edit == "value":
                key.co_ui.y += 0.1
            elif edit == "delete":
                curve.keyframe_points.remove(key)
            elif edit == "handle":
                key.handle_left_type = key.handle_right_type = "FREE"
                key.handle_left, key.handle_right = (time - 0.4, key.co.y + 0.03), (time + 0.4, key.co.y + 0.02)
            elif edit == "interpolation":
                key.interpolation = "LINEAR"
            else:
                key.type, key.easing = "BREAKDOWN", "EASE_IN"
            curve.update()
            curve.id_data.update_tag()
        self.done("edit a key")

    @precondition(can_key)
    @rule(bone=st.sampled_from(BONES), frame=st.integers(0, 70), name=st.sampled_from(["rotation_quaternion", "scale"]))
    def set_a_key(self, bone, frame, name):
        if frame in self.new:
            return
        bpy.context.scene.frame_set(frame)
        for rig in self.both:
            own = rig.pose.bones[rig["bones"][bone]]
            setattr(own, name, (0.96, 0.2, 0.1, 0.17) if name != "scale" else (1.02,) * 3)
            own.keyframe_insert(name, frame=frame)
        self.done("set a key")

    @precondition(can_key)
    @rule(bone=st.sampled_from(BONES), edit=st.sampled_from(["noise", "hide", "marker", "range"]))
    def edit_the_action(self, bone, edit):
        for curve in self.curves_of(bone, 1):
            action = curve.id_data
            if edit == "noise":
                curve.modifiers.new("NOISE").strength = 0.02
            elif edit == "hide":
                curve.hide = not curve.hide
            elif edit == "marker":
                action.pose_markers.new("contact").frame = 7
            else:
                action.use_frame_range, action.frame_start, action.frame_end = True, 2, 44
            action.update_tag()
        self.done("edit the action")

    @rule(bone=st.sampled_from(BONES), name=st.sampled_from(['a "b"]', "Thigh.R", "頭"]))
    def rename_a_bone(self, bone, name):
        if self.can_key():  # Blender cannot rename a linked action's curves.
            for rig in self.both:
                own = rig.data.bones[rig["bones"][bone]]
                own.name = name + bone
                rig["bones"][bone] = own.name
            self.done("rename a bone")

    @precondition(can_key)
    @rule(ending=st.text('xy"é', min_size=1, max_size=3))
    def rename_all_else(self, ending):
        for rig in self.both:
            rig.name += ending
            if action := rig.animation_data.action:
                action.name += ending
                for slot in getattr(action, "slots", ()):
                    slot.name_display += ending
            for track in rig.animation_data.nla_tracks:
                track.name = "Walk"
        self.done("rename all else")

    @precondition(lambda self: not self.rig.animation_data.use_tweak_mode)
    @rule()
    def stash_an_action(self):
        for rig in self.both:
            track = rig.animation_data.nla_tracks.new()
            track.strips.new("Idea", 5, bpy.data.actions.new("Idea"))
            track.mute = True
        self.done("add a strip")

    @rule(is_linked=st.booleans())
    def duplicate_and_drop(self, is_linked):
        """The duplicate's variants end in some way, and it is deleted."""
        rig, before = self.rig, self.played(self.rig)
        for one in bpy.context.view_layer.objects:
            one.select_set(one == rig)
        bpy.ops.object.duplicate(linked=is_linked)
        copy = bpy.context.view_layer.objects.active
        if copy.followthrough.count and not (is_linked and rig.animation_data.action):
            ops.step_variant()
            ops.discard()
        bpy.data.objects.remove(copy)
        bpy.context.view_layer.objects.active = rig
        assert distance(self.played(rig), before).max() < 1e-5
        self.done("duplicate")

    # What they do with variants.

    @rule(task=st.sampled_from(list(TASKS)))
    def press(self, task):
        name, arguments, *_ = TASKS[task]
        getattr(ops, name)(variants=2, **arguments)
        bpy.context.scene["task"] = task
        self.done("press")

    @precondition(is_pending)
    @rule(name=st.sampled_from(["step_variant", "flip_before"]))
    def browse(self, name):
        getattr(ops, name)()
        self.done(name)

    @precondition(is_pending)
    @rule(is_more=st.booleans())
    def make_again(self, is_more):
        ops.more_variants(variants=1) if is_more else ops.refresh()
        self.done("more or refresh")

    @precondition(is_pending)
    @rule()
    def drag_and_let_live_follow(self):
        self.rig.followthrough.pins[0].target.location.x += 0.5
        self.done("drag")
        from presses import settle  # The add-on is importable only once the script below has set the path.

        settle()

    @precondition(lambda self: self.is_pending() and not self.rig.followthrough.shows_before)
    @rule()
    def polish_and_refresh(self):
        state, path = self.rig.followthrough, self.rig.pose.bones[self.rig["bones"]["LeftHand"]].path_from_id()
        action, frame = state.above or state.action, self.new[3]

        def key():
            curve = next(
                one for one in curves(action) if one.data_path.startswith(path + ".rot") and one.array_index == 1
            )
            return curve, next(key for key in curve.keyframe_points[-200:] if key.co.x == frame)

        key()[1].co_ui.y = 0.25
        key()[0].update()
        ops.refresh()
        assert key()[1].co.y == 0.25
        bpy.context.scene["polished"] = True
        self.done("polish")

    @precondition(is_pending)
    @rule(with_pose=st.booleans())
    def discard(self, with_pose=False):
        rig, control = self.both
        bone = rig.pose.bones[rig["bones"]["RightUpperLeg"]]
        if with_pose:
            bone.rotation_quaternion.x = 0.4375
            bpy.context.view_layer.update()
        ops.discard()
        assert not with_pose or bone.rotation_quaternion.x == 0.4375
        check_same(*(state_of(one.animation_data.action) for one in (rig, control)))
        assert len(rig.animation_data.nla_tracks) == len(control.animation_data.nla_tracks)
        for own, other in zip(strips_of(rig), strips_of(control), strict=True):
            assert [getattr(own, name) for name in _STRIP] == [getattr(other, name) for name in _STRIP]
            check_same(state_of(own.action), state_of(other.action))
        assert distance(self.played(rig), self.played(control)).max() < 1e-4
        self.done("discard")

    @precondition(lambda self: self.is_pending() and not self.rig.followthrough.shows_before)
    @rule()
    def accept(self):
        (rig, control), new = self.both, self.new
        shown = self.played(rig)
        ops.accept()
        assert distance(self.played(rig), shown).max() < 1e-5
        hidden = range(new[0] - 1, new[-1] + 2)
        check_same(*(state_of(one.animation_data.action, hidden) for one in (rig, control)))
        bpy.data.objects.remove(control)
        # Blender refines the automatic handles of new keys at a curve's next edit, which may be a polish of one rig.
        for action in {rig.animation_data.action, *(strip.action for strip in strips_of(rig))} - {None}:
            for curve in curves(action) if not action.library else ():
                curve.update()
        independent_copy(rig)
        self.done("accept")

    # What happens to the file.

    @precondition(lambda self: self.undoable)
    @rule(steps=st.integers(1, 2))
    def undo(self, steps):
        for _ in range(min(steps, self.undoable)):
            bpy.ops.ed.undo()
            self.undoable, self.redoable = self.undoable - 1, self.redoable + 1
        self.counts["undo"] += 1

    @precondition(lambda self: self.redoable)
    @rule()
    def redo(self):
        bpy.ops.ed.redo()
        self.undoable, self.redoable = self.undoable + 1, self.redoable - 1
        self.counts["redo"] += 1

    @rule()
    def save_and_open(self):
        before, path = self.played(self.rig), str(Path(self.folder.name, "shot.blend"))
        bpy.ops.wm.save_as_mainfile(filepath=path)
        bpy.ops.wm.open_mainfile(filepath=path)
        assert distance(self.played(self.rig), before).max() < 1e-5
        self.reset_undo()
        self.counts["save and open"] += 1

    def teardown(self):
        if hasattr(self, "folder") and not sys.exc_info()[0]:
            if self.is_pending():
                self.discard()
            assert "polished" in bpy.context.scene or not any("edited" in action.name for action in bpy.data.actions)
            assert not any(
                len(action.followthrough_variants) for action in bpy.data.actions if action.users > action.use_fake_user
            )


def run(sample_file, set_up, count, start=0):
    machine = seed(f"{set_up} {start}")(type("Editing", (Editing,), {"sample_file": sample_file, "set_up": set_up}))
    options = {
        "deadline": None,
        "database": None,
        "phases": [Phase.generate],
        "suppress_health_check": list(HealthCheck),
    }
    run_state_machine_as_test(machine, settings=settings(max_examples=count, stateful_step_count=12, **options))


if __name__ == "__main__":
    sys.path[:0] = [str(root := Path(__file__).parents[1]), str(root / "engine")]
    import blender_addon

    blender_addon.register()
    with tempfile.TemporaryDirectory() as folder:
        scenes.empty()
        ops.add_sample()
        bpy.ops.wm.save_as_mainfile(filepath=(path := str(Path(folder, "sample.blend"))))
        try:
            for set_up in SET_UPS:
                run(path, set_up, -(-int(sys.argv[1]) // len(SET_UPS)), int(sys.argv[2]))
        except Exception:
            sys.excepthook(*sys.exc_info())
            os._exit(1)  # The bpy module can hang as Python shuts down.
    print(f"Blender {bpy.app.version_string}: {dict(Editing.counts)}", flush=True)
    os._exit(0)
