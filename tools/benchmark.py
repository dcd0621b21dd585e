"""Time the installed extension beside the papers' method: `benchmark.py PRESSES REFRESHES [FOLDER OF RIGS]`."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import bpy
import numpy as np

import benchmark_keys
import benchmark_rigs
from benchmark_rigs import addon, dragged
from environments import ROOT
from layouts import drawn

_REPEATS = 11
_FINGER_BONES = 20  # On each hand, which brings the sample to the size of a Mixamo rig.
_LONG_ACTION = 50_000
ops = bpy.ops.followthrough


def main(presses: int, refreshes: int, rigs: Path | None) -> None:
    rig = _character(fingers=True)
    print(f"Blender {bpy.app.version_string}, {os.cpu_count()} cores, {len(rig.pose.bones)} bones")
    _report("First press, 8 variants of 2 s", _press(), repeats=1)
    usual = _report("Warm press, 8 variants of 2 s", _press())
    print(f"{'Worker, peak memory':<40}{_memory(_worker(), 'VmHWM')}")
    baseline = _baseline()
    print(f"{'HumanMAC, 8 samples of 100 steps':<40}{baseline:.2f} s  ({baseline / usual:.0f} times the warm press)")
    _report("In-between, 8 variants of 1 s", lambda: ops.in_between(start=13, end=38, variants=8))
    _report("Ten times the length", _press(length=480), usual, 3)
    three = _report("Warm press, 3 variants of 2 s", _press(variants=3))
    _report("Ten times the variants", _press(variants=30), three, 3)
    _time_panel("Draw the panel, all open")
    _press()()
    _report("Show another variant", ops.step_variant, undo=lambda: None)
    ops.show_variant(index=0)
    for name, limb, frame in (("a waypoint", "ROOT", 96), ("a hand pin", "LEFT_HAND", 72)):
        rig.followthrough.pins.clear()
        ops.refresh()
        drag = dragged(rig, limb, frame)
        seconds = _report(f"Refresh after moving {name}", drag, undo=lambda: None)
        print(f"{'':<40}The baseline takes {baseline / seconds:.0f} times as long")
    _soak(refreshes, "refreshes", lambda _: drag())
    rig.followthrough.pins.clear()
    ops.discard()
    _time_posing(rig)
    _soak(presses, "presses", lambda seed: (ops.predict(frame=48, length=24, variants=2, seed=seed), ops.discard()))

    rig.children[0].modifiers.new("Dense", "SUBSURF").levels = 3
    bpy.context.view_layer.objects.active = rig.children[0]
    bpy.ops.object.modifier_apply(modifier="Dense")
    _report(f"With a skin of {len(rig.children[0].data.vertices):,} vertices", _press(), usual, 5)
    rig = _character(fingers=False)
    _lengthen(rig, 240)
    short = _report("With 24 bones and 240 frames of keys", _press())
    _lengthen(rig, _LONG_ACTION)
    _report(f"With {_LONG_ACTION:,} frames of keys", _press(), short, 5)
    benchmark_keys.report()
    benchmark_rigs.report(rigs, baseline, usual, _REPEATS)


def _press(length: int = 48, variants: int = 8) -> Callable[[], object]:
    return lambda: ops.predict(frame=48, length=length, variants=variants)


def _character(fingers: bool) -> bpy.types.Object:
    bpy.ops.wm.read_homefile(use_empty=True)
    ops.add_sample()
    if fingers:
        _add_fingers(bpy.context.object)
    return bpy.context.object


def _add_fingers(rig: bpy.types.Object) -> None:
    bpy.ops.object.mode_set(mode="EDIT")
    for hand in (rig.data.edit_bones["LeftHand"], rig.data.edit_bones["RightHand"]):
        for _ in range(_FINGER_BONES):
            finger = rig.data.edit_bones.new("Digit")
            finger.head, finger.tail, finger.parent = hand.tail, hand.tail + hand.vector / 3, hand
    bpy.ops.object.mode_set(mode="OBJECT")
    for bone in rig.pose.bones:
        if bone.name.startswith("Digit"):
            for frame in range(1, 49):
                bone.keyframe_insert("rotation_quaternion", frame=frame)


def _lengthen(rig: bpy.types.Object, count: int) -> None:
    """Repeat the walk's first cycle before it."""
    for curve in addon("data.compat").curves_of(rig):
        start, later = curve.evaluate(1), curve.evaluate(28)
        frames = np.arange(49 - count, 49)
        values = np.array([curve.evaluate(1 + phase) for phase in range(27)])[(frames - 1) % 27]
        points = np.stack([frames, values + (frames - 1) // 27 * (later - start)], 1).astype(np.float32)
        curve.keyframe_points.clear()
        curve.keyframe_points.add(count)
        curve.keyframe_points.foreach_set("co", points.ravel())
        curve.update()
    bpy.context.view_layer.update()


def _report(
    name: str,
    work: Callable[[], object],
    against: float = 0,
    repeats: int = _REPEATS,
    undo: Callable[[], object] = lambda: ops.discard(),
) -> float:
    """The median."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
        undo()
    median = statistics.median(seconds)
    remarks = [f"{median / against:.1f} times as long"] if against else []
    remarks += [f"median of {repeats}, slowest {1000 * max(seconds):.4g} ms"] if repeats > 1 else []
    print(f"{name:<40}{1000 * median:.4g} ms  {'; '.join(remarks)}".rstrip(), flush=True)
    return median


def _time_posing(rig: bpy.types.Object) -> None:
    ops.pose(frame=48)
    hand = rig.matrix_world @ rig.pose.bones["LeftHand"].head
    bpy.context.scene.collection.objects.link(target := bpy.data.objects.new("Target", None))
    target.location = hand
    ops.add_pin(limb="LEFT_HAND", start=48, end=48, target=target.name)

    def drag() -> None:
        target.location.z -= 0.02
        ops.refresh()

    _report("Refresh a pose after moving a hand", drag, undo=lambda: None)
    ops.discard()
    rig.followthrough.pins.clear()


def _time_panel(name: str) -> None:
    """The panel's own code; Blender's layout and painting need a window."""
    panels = addon("ui.panel").CLASSES
    _report(name, lambda: [drawn(panel) for panel in panels], repeats=101, undo=lambda: None)


def _baseline() -> float:
    environment = os.environ | {"PYTHONPATH": str(ROOT / "engine")}
    return float(subprocess.check_output([sys.executable, ROOT / "tools" / "baseline.py"], env=environment))


def _soak(times: int, name: str, work: Callable[[int], object]) -> None:
    for count in range(1, times + 1):
        work(count)
        if count in (times // 10, times // 2, times):
            blocks = sum(
                len(found) for name in dir(bpy.data) if hasattr(found := getattr(bpy.data, name), "foreach_get")
            )
            memory = f"Blender {_memory(Path('/proc/self/status'), 'VmRSS')}, worker {_memory(_worker(), 'VmRSS')}"
            print(f"{f'After {count} {name}':<40}{memory}, {blocks} data blocks", flush=True)


def _worker() -> Path:
    return Path("/proc", str(addon("session").ENGINE.active.process.pid), "status")


def _memory(status: Path, field: str) -> str:
    if not status.exists():
        return "not measured: this needs Linux"
    fields = dict(line.split(":", 1) for line in status.read_text().splitlines())
    return f"{int(fields[field].split()[0]) * 1024 / 1e6:.0f} MB"


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3]) if sys.argv[3:] else None)
