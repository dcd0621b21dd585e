"""Time presses of the installed extension on the sample character, and weigh its worker."""

import os
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import bpy

_REPEATS = 15
_FINGER_BONES = 20  # On each hand, which brings the sample to the size of a Mixamo rig.


def main() -> None:
    ops = bpy.ops.followthrough
    bpy.ops.wm.read_homefile(use_empty=True)
    ops.add_sample()
    _add_fingers(bpy.context.object)
    print(f"Blender {bpy.app.version_string}, {os.cpu_count()} cores, {len(bpy.context.object.pose.bones)} bones")
    _report("First press, 4 variants of 2 s", lambda: ops.predict(length=48, variants=4), ops.discard, 1)
    _report("Warm press, 4 variants of 2 s", lambda: ops.predict(length=48, variants=4), ops.discard)
    print(f"{'Worker, peak memory':<36}{_worker_memory()}")
    _report("Warm press, 8 variants of 2 s", lambda: ops.predict(length=48, variants=8), ops.discard)
    _report("In-between, 4 variants of 1 s", lambda: ops.in_between(start=13, end=38), ops.discard)
    ops.predict()
    _report("Show another variant", lambda: ops.show_variant(index=1), lambda: ops.show_variant(index=0))
    ops.discard()
    _report("Warm press, 4 variants of 60 s", lambda: ops.predict(length=1440, variants=4), ops.discard, 1)
    print(f"{'Worker, peak memory':<36}{_worker_memory()}")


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


def _report(name: str, work: Callable[[], object], undo: Callable[[], object], repeats: int = _REPEATS) -> None:
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
        undo()
    spread = f"  (median of {repeats}; slowest {max(seconds):.3f} s)" if repeats > 1 else ""
    print(f"{name:<36}{statistics.median(seconds):.3f} s{spread}")


def _worker_memory() -> str:
    """The worker is this process's only child."""
    for status in Path("/proc").glob("[0-9]*/status"):
        try:
            fields = dict(line.split(":", 1) for line in status.read_text().splitlines())
        except OSError:
            continue
        if int(fields["PPid"]) == os.getpid():
            return f"{int(fields['VmHWM'].split()[0]) * 1024 / 1e6:.0f} MB"
    return "not measured: this needs Linux"


if __name__ == "__main__":
    main()
