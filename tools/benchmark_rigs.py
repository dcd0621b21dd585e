"""The benchmark's table of real rigs: a press by stage, and a refresh, each beside the baseline."""

import statistics
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any
from unittest.mock import patch

import bpy
from bpy.types import Object

from environments import ROOT

sys.path.append(str(ROOT / "tests"))
import control_rigs
import scenes
import studio_rigs

_SUFFIXES = (".blend", ".bvh", ".fbx", ".glb", ".gltf")
_SECONDS, _VARIANTS = 2, 8
_STAGES = ("read", "engine", "solve", "write", "other")
_COLUMNS = ("press", *_STAGES, "unread", "all 8", "show", "waypoint", "hand pin")
_LEGEND = """Medians in ms, for 8 variants of 2 s from the rig's last key. Read to other are the stages of a warm press.
unread: a press that has to read the rig anew. all 8: a press, and then showing its last variant.
waypoint, hand pin: a refresh after that target has moved."""
ops = bpy.ops.followthrough
Row = dict[str, float]
"""Seconds, by column."""


def addon(module: str) -> ModuleType:
    """A module of the installed extension."""
    return sys.modules["bl_ext.user_default.followthrough." + module]


def report(folder: Path | None, baseline: float, plain: float, repeats: int) -> None:
    """`plain` is the seconds of a warm press on the sample character."""
    print(f"\n{_LEGEND}\n{'':<36}{''.join(f'{name:>9}' for name in _COLUMNS)}  baseline / press")
    rows: dict[str, Row] = {}
    studios = {one.file: one for one in (studio_rigs.CLOUDRIG, studio_rigs.BLENRIG)}
    for path in sorted(path for path in (folder.iterdir() if folder else ()) if path.suffix.lower() in _SUFFIXES):
        if path.name in studios:
            continue
        try:
            rows[path.name] = _measured(_opened(path), repeats)
            _print(path.name, rows[path.name], baseline)
        except RuntimeError as error:
            print(f"{path.name[:35]:<36}left out. {str(error).strip()}", flush=True)
    if rows:
        _print("Median rig", {key: statistics.median(row[key] for row in rows.values()) for key in _COLUMNS}, baseline)
        for column in ("press", "all 8", "waypoint", "hand pin"):
            seconds = {name: row[column] for name, row in rows.items()}
            median, slowest = statistics.median(seconds.values()), max(seconds, key=seconds.__getitem__)
            ratios = f"median rig {baseline / median:.0f}, slowest {baseline / seconds[slowest]:.0f} ({slowest})"
            print(f"{f'Baseline / {column}':<36}{ratios}")
        plain = statistics.median(row["press"] for row in rows.values())
    for legs in ("FK", "IK"):
        row = _measured(control_rigs.walk_rigify(control_rigs.rigify(), legs, "FK"), min(repeats, 5))
        _print(f"Rigify, {legs} legs", row, baseline, f"; {row['press'] / plain:.1f} plain presses")
    for name, studio in studios.items() if folder else ():
        if folder and (folder / name).is_file():
            for mode in ("IK", "FK"):
                studio_rigs.opened(studio, mode, path=folder / name)
                print(f"{f'{name}, {mode}':<36}{_in_playbacks()}", flush=True)


def _in_playbacks() -> str:
    """Presses for 4 variants of 2 s, over the time that Blender takes to play those frames."""
    scene, length = bpy.context.scene, _SECONDS * bpy.context.scene.render.fps

    def press(frame: int, seed: int) -> float:
        return _seconds(lambda: ops.predict(frame=frame, length=length, variants=4, seed=seed, prompt="walk"))

    addon("solve.probing.effects").forget()
    times = {"first press": press(1, 0)}
    playback = min(_seconds(lambda: [scene.frame_set(2 + at) for at in range(length)]) for _ in range(2))
    times["show another"] = _seconds(lambda: ops.show_variant(index=1))
    ops.discard()
    times["later press"] = press(1, 1)
    ops.accept()
    times["after Accept"] = press(1 + length, 2)
    return f"playback {playback:.2f} s; " + ", ".join(f"{name} {own / playback:.1f}" for name, own in times.items())


def dragged(rig: Object, limb: str, frame: int) -> Callable[[], None]:
    """Pin a limb where the shown variant has it. Each call of the result moves the target a little, and refreshes."""
    trails = addon("live.trails").Trails.of(bpy.context.scene, rig)
    target, calls = trails.pin_for(bpy.context.scene, rig, limb, frame).target, 0

    def drag() -> None:
        nonlocal calls
        target.location.x += 0.005 * trails.metre * (1 if (calls + 5) % 20 < 10 else -1)
        calls += 1
        ops.refresh()

    return drag


def _opened(path: Path) -> Object:
    rig = scenes.load(path)
    if rig is None:
        raise RuntimeError("It has no armature.")
    if not (rig.animation_data and rig.animation_data.action):
        if not len(bpy.data.actions):
            raise RuntimeError("It has no action.")
        scenes.play(rig, max(bpy.data.actions, key=lambda action: action.frame_range[1]))
    return rig


def _measured(rig: Object, repeats: int) -> Row:
    frame, length = scenes.last_frame(rig), _SECONDS * bpy.context.scene.render.fps
    times: dict[str, list[float]] = defaultdict(list)

    def press(seed: int) -> float:
        return _seconds(lambda: ops.predict(frame=frame, length=length, variants=_VARIANTS, seed=seed))

    press(0)
    for seed in range(repeats):
        ops.discard()
        with _stages() as stages:
            whole = press(seed)
        show = _seconds(lambda: ops.show_variant(index=rig.followthrough.count - 1))
        row = {"press": whole, **stages, "other": whole - sum(stages.values()), "all 8": whole + show, "show": show}
        for name, seconds in row.items():
            times[name].append(seconds)
    for seed in range((repeats + 2) // 3):
        ops.discard()
        addon("read.reading").forget()
        times["unread"].append(press(seed))
    for name, limb, at in (("waypoint", "ROOT", frame + length), ("hand pin", "LEFT_HAND", frame + length // 2)):
        drag = dragged(rig, limb, at)
        times[name] = [_seconds(drag) for _ in range(repeats + 1)][1:]
        rig.followthrough.pins.clear()
        ops.refresh()
    ops.discard()
    return {name: statistics.median(seconds) for name, seconds in times.items()}


@contextmanager
def _stages() -> Iterator[Row]:
    """The seconds that the presses within spend in each stage."""
    session, spent = addon("session"), dict.fromkeys(_STAGES[:-1], 0.0)
    parts = (session.request, "prepare"), (session, "answer_to"), (session, "keys_for"), (session.Press, "_write")

    def timed(stage: str, work: Callable) -> Callable:
        def run(*arguments: Any) -> Generator[Any, None, Any]:
            began = time.perf_counter()
            result = work(*arguments) if stage == "write" else (yield from work(*arguments))
            spent[stage] += time.perf_counter() - began
            return result

        return (lambda *arguments: addon("data.progress").finished(run(*arguments))) if stage == "write" else run

    with ExitStack() as stack:
        for stage, (owner, name) in zip(spent, parts, strict=True):
            stack.enter_context(patch.object(owner, name, timed(stage, getattr(owner, name))))
        yield spent


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def _print(name: str, row: Row, baseline: float, remark: str = "") -> None:
    cells = "".join(f"{1000 * row[column]:>9.0f}" for column in _COLUMNS)
    print(f"{name[:35]:<36}{cells}  {baseline / row['press']:.1f}{remark}", flush=True)
