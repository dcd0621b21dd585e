"""The benchmark's rows for Accept with Fewer Keys, on the sample character."""

import statistics
import time

import bpy

_FRAMES, _SHORT, _VARIANTS, _REPEATS = 720, 144, 1, 3
ops = bpy.ops.followthrough


def report() -> None:
    _time(_SHORT)  # The engine starts.
    press, accept = _medians(_FRAMES)
    print(
        f"{f'Fewer Keys on {_FRAMES} frames':<40}{accept:.2f} s  {accept / press:.1f} times its press of {press:.2f} s"
    )
    short, long = _medians(_SHORT)[1], _medians(10 * _SHORT)[1]
    name = f"Fewer Keys on {10 * _SHORT:,} frames"
    print(f"{name:<40}{long:.2f} s  {long / short:.1f} times as long as on {_SHORT}", flush=True)


def _medians(frames: int) -> list[float]:
    return [statistics.median(seconds) for seconds in zip(*(_time(frames) for _ in range(_REPEATS)), strict=True)]


def _time(frames: int) -> tuple[float, float]:
    """The seconds of a prediction, and of accepting it."""
    bpy.ops.wm.read_homefile(use_empty=True)
    ops.add_sample()
    began = time.perf_counter()
    ops.predict(frame=48, length=frames, variants=_VARIANTS)
    pressed = time.perf_counter()
    ops.accept(reduce_keys=True)
    return pressed - began, time.perf_counter() - pressed
