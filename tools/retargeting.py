"""Retarget between all pairs of the rigs in a folder, and back again: `retargeting.py FOLDER [SOURCES [TARGETS]]`."""

import re
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import bpy
import numpy as np
from bpy.types import Object

from benchmark_rigs import addon
from environments import ROOT
from skinned import LIMBS, Character

sys.path.append(str(ROOT / "tests"))
import scenes
import studio_rigs

_FPS, _SECONDS = 30, 3
_STUDIOS = {one.file: one for one in (studio_rigs.CLOUDRIG, studio_rigs.BLENRIG)}
_COLUMNS = ("limbs", "slide", "source's", "wrong way", "skin", "jolt", "back", "seconds")
_LEGEND = """limbs, wrong way: degrees. slide: % of the height a second. skin: in the floor, beyond the source's.
jolt: beyond the source's. back: the mean miss after there and back again. Those three are % of the height."""
ops = bpy.ops.followthrough


@dataclass(frozen=True)
class Played:
    """A motion, measured. Lengths are in heights, which are taken from the legs."""

    joints: np.ndarray
    lines: np.ndarray
    """`[frame, bone, 3]`: of the limbs' bones, against the vertical and the heading of the hips."""
    slide: float
    wrong_way: float
    skin: float
    jolt: float
    leg_share: float

    @classmethod
    def of(cls, rig: Object, count: int) -> "Played":
        character = Character.of(rig, addon("rig.anatomy").picks_of(rig))
        poses = character.played(range(1, count + 1))
        limbs = np.stack([character.joints(poses, *limb) for limb in LIMBS], 1)
        lines = np.diff(limbs, axis=2)
        height = np.linalg.norm(lines[0, 0], axis=1).sum() / 0.49
        back = (limbs[:, 2:, 0] - limbs[:, :2, 0]).mean((0, 1))
        up = np.sign(back) * (np.abs(back) == np.abs(back).max())  # Some captures lie flat.
        ahead = _unit(np.cross(character.left(poses), up))
        seen = np.einsum("fij,flbj->flbi", np.stack([np.cross(up, ahead), 0 * ahead + up, ahead], 1), _unit(lines))
        joints = np.concatenate([limbs.reshape(count, -1, 3), character.joints(poses, "head")], 1) / height
        hinges = _unit(character.planes(poses)[0].sum(0))
        has_skin = len(character.blend) and character.height < 5 * height  # BlenRig's file has an unfitted cage.
        skin = -character.skin(poses)[..., 2].min(initial=0) / character.height if has_skin else np.nan
        jolt = np.linalg.norm(np.diff(joints[1:], 2, axis=0), axis=2).max()
        feet = [rig.pose.bones[character.slots[limb[2]]] for limb in LIMBS[:2]]
        balls = [rig.pose.bones.find((*foot.children, foot)[0].name) for foot in feet]
        steps = np.diff(poses[1:, :, :3, 3][:, balls], axis=0) * (up == 0)
        slide = np.linalg.norm(steps, axis=2).min(1).mean() * _FPS / height
        trunk = np.linalg.norm(character.joints(poses, "head")[0, 0] - limbs[0, :2, 0].mean(0))
        wrong_way = character.wrong_way(poses[1:], hinges)
        return cls(joints, seen.reshape(count, -1, 3), slide, wrong_way, skin, jolt, height / trunk)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-9)


def prepared(path: Path, folder: Path) -> Path:
    """A .blend with the file's rig, named after it, which plays some seconds at 30 fps from frame 1."""
    rig = studio_rigs.opened(_STUDIOS[path.name], "IK", path=path) if path.name in _STUDIOS else scenes.load(path)
    if rig is None:
        raise ValueError("It has no armature.")
    addon("rig.anatomy").humanoid_of(rig)
    scene, walks = bpy.context.scene, [one for one in bpy.data.actions if "walk" in one.name.lower()]
    for track in rig.animation_data_create().nla_tracks:
        track.mute = True
    if walks:
        scenes.play(rig, min(walks, key=lambda one: len(one.name)))
    action = rig.animation_data.action
    first, rate = action.frame_range[0], _FPS * scene.render.fps_base / scene.render.fps
    times = np.arange(min(_SECONDS * _FPS, round((action.frame_range[1] - first) * rate) + 1))
    for curve in scenes.curves(action):
        points = np.array([(at + 1, curve.evaluate(first + at / rate)) for at in times], np.float32)
        curve.keyframe_points.clear()
        curve.keyframe_points.add(len(points))
        curve.keyframe_points.foreach_set("co", points.ravel())
        curve.update()
    scene.render.fps, scene.render.fps_base, rig.name, action.use_frame_range = _FPS, 1, path.stem, False
    bpy.ops.wm.save_as_mainfile(filepath=str(saved := folder / f"{path.stem}.blend"), compress=False)
    return saved


def appended(path: Path) -> Object:
    """The rig of a prepared file, with its skin."""
    with bpy.data.libraries.load(str(path)) as (inside, wanted):
        wanted.objects = inside.objects
    rig = next(one for one in wanted.objects if one.name == path.stem)
    for one in wanted.objects:
        if one in (rig, rig.parent) or one.find_armature() == rig:
            bpy.context.scene.collection.objects.link(one)
    return rig


def measured(source_file: Path, target_file: Path) -> dict[str, float]:
    bpy.ops.wm.open_mainfile(filepath=str(target_file), use_scripts=False)
    rig, source = bpy.data.objects[target_file.stem], appended(source_file)
    if f"{target_file.stem}.blend" in _STUDIOS:
        action = source.animation_data.action
        action.use_frame_range, action.frame_start, action.frame_end = True, 1, min(action.frame_range[1], _FPS)
    count, began = round(source.animation_data.action.frame_range[1]), time.perf_counter()
    bpy.context.view_layer.objects.active = rig
    ops.retarget(source=source.name, frame=1)
    seconds = time.perf_counter() - began
    ops.accept()
    own, made = Played.of(source, count), Played.of(rig, count)
    action = rig.animation_data.action
    action.use_frame_range, action.frame_start, action.frame_end = True, 1, count
    bpy.context.view_layer.objects.active = source
    ops.retarget(source=rig.name, frame=1)
    back = Played.of(source, count).joints - own.joints
    return {
        "limbs": np.degrees(np.arccos(np.clip((own.lines * made.lines).sum(2), -1, 1))).mean(),
        "slide": 100 * made.slide,
        "source's": 100 * own.slide,
        "wrong way": made.wrong_way,
        "skin": 100 * (made.skin - np.nan_to_num(own.skin)),
        "jolt": 100 * (made.jolt - own.jolt),
        "back": 100 * np.linalg.norm(back, axis=2).mean(),
        "seconds": seconds,
        "is human": min(own.leg_share, made.leg_share) > 2.3,
    }


def long_take(source_file: Path, target_file: Path) -> str:
    """The source's seconds, there and back until they fill ten minutes."""
    bpy.ops.wm.open_mainfile(filepath=str(target_file), use_scripts=False)
    rig, source, presses = bpy.data.objects[target_file.stem], appended(source_file), []
    for curve in scenes.curves(source.animation_data.action):
        own = [key.co[1] for key in curve.keyframe_points]
        values = np.resize(own + own[::-1], 600 * _FPS)
        curve.keyframe_points.add(len(values) - len(own))
        curve.keyframe_points.foreach_set("co", np.stack([np.arange(len(values)) + 1, values], 1).astype("f").ravel())
        curve.update()
    bpy.context.view_layer.objects.active = rig
    for _ in range(6):
        began = time.perf_counter()
        ops.predict(frame=scenes.last_frame(rig), length=2 * _FPS, variants=8)
        presses.append(time.perf_counter() - began)
        ops.discard()
    began = time.perf_counter()
    ops.retarget(source=source.name, frame=1)
    seconds = time.perf_counter() - began
    return f"{seconds:.1f} s, or {seconds / np.median(presses):.0f} plain presses"


def main(folder: Path, sources: str = "", targets: str = "") -> None:
    """`sources` and `targets` are patterns for the files' names."""
    rows, files = {}, []
    with tempfile.TemporaryDirectory() as scratch:
        for path in sorted(folder.iterdir()):
            if path.suffix != ".bin" and re.search(f"{sources}|{targets}", path.name):
                try:
                    files.append(prepared(path, Path(scratch)))
                except Exception as error:
                    print(f"{path.name} is left out. {error}")
        print(f"{_LEGEND}\n{'':<34}{''.join(f'{name:>10}' for name in _COLUMNS)}")
        for target in (one for one in files if re.search(targets, one.name)):
            # A studio rig's file has no motion, so it is a source on the way back.
            for source in (one for one in files if one != target and one.name not in _STUDIOS):
                if re.search(sources, source.name):
                    rows[name := f"{source.stem[:15]} > {target.stem[:15]}"] = measured(source, target)
                    _print(name, rows[name])
        named = {one.stem: one for one in files}
        for name in ("cmu_12_03", "mixamo_SambaDancing"):
            if {name, "mixamo_Xbot"} <= set(named):
                print(f"Ten minutes of {name} on mixamo_Xbot: {long_take(named[name], named['mixamo_Xbot'])}")
    humans = [row for row in rows.values() if row["is human"]]
    for name, some in (("Human proportions", humans), ("All", list(rows.values()))):
        for label, summary in (("mean", np.nanmean), ("worst", np.nanmax)):
            _print(
                f"{name} ({len(some)}), {label}", {key: float(summary([row[key] for row in some])) for key in _COLUMNS}
            )


def _print(name: str, row: dict[str, float]) -> None:
    print(f"{name:<34}{''.join(f'{row[key]:10.1f}' for key in _COLUMNS)}", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
