"""Soundness: seeded presses that mix tasks and controls on skinned rigs. `soundness.py OUT VARIANTS SEED FILE...`"""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from bpy.types import Object
from mathutils import Matrix
from PIL import Image, ImageDraw

import stage
from benchmark_rigs import addon
from environments import ROOT
from skinned import LIMBS, Character

sys.path.append(str(ROOT / "tests"))
import furniture
import scenes

WRONG_WAY, SKIN, JOLT = "Wrong way, degrees", "Skin in the ground, % of the height", "Jolt, % of the height"
END, SILENT, REFUSED = "Jolt at the end, over the largest before", "Controls missed with no note", "Refused"
PIN, PIN_TURN = "A pin's miss, % of the height", "A pin's miss, degrees"
OVER_SEAT, IN_SEAT = "Skin over a seat, cm", "Skin in a seat, cm"
SLIP = "A prop's slip in the hand, or its jump, % of the height"
LIMITS = {WRONG_WAY: 10, SKIN: 2, JOLT: 10, END: 3, SILENT: 0, REFUSED: 0, OVER_SEAT: 2, IN_SEAT: 3, SLIP: 0.5}
NAMED = "Seats and props that a note names as not met"
NAMED_LIMITS = {PIN: 0.5, PIN_TURN: 3, NAMED: 0}
"""Beyond these a variant is still sound, if a note names the miss."""
_THINGS = 0.2  # The share of the presses that have a seat or a prop.
VARIANTS, _START, _PICTURES, _POSES = 4, 48, 6, 9
_PROMPTS = ["walk", "walk backward", "sidestep left", "stop", "run", "sit down", "crouch", "lie down", "crawl", "jump"]
_PROMPTS += [
    "turn around",
    "spin",
    "wave",
    "clap",
    "raise both hands",
    "kick",
    "punch",
    "throw",
    "bow",
    "pick something up",
]
_PROMPTS += ["walk, then sit down", "crouch, then stand up", "jump, then walk", "sneak"]
_ON_THE_MOVE = ["walk", "run", "sneak", "walk slowly"]
_SLOTS = {
    "LEFT_HAND": "left_hand",
    "RIGHT_HAND": "right_hand",
    "LEFT_FOOT": "left_foot",
    "RIGHT_FOOT": "right_foot",
    "HEAD": "head",
}
ops = bpy.ops.followthrough


@dataclass
class Press:
    task: str
    past: str
    end: int
    arguments: dict[str, Any]
    pins: list[tuple[str, int, int, Object | None, bool]] = field(default_factory=list)
    profile: np.ndarray = field(default_factory=lambda: np.array([[-99.0, 0], [99, 0]]))
    """`[corner, 2]`: the ground's height at distances along -Y."""
    things: list[tuple[str, int, int, Object]] = field(default_factory=list)
    """The pins of seats and props."""

    def __str__(self) -> str:
        pins = [
            f"{limb} {start}-{end}{' rotation' * turns}{' in place' * (not target)}"
            for limb, start, end, target, turns in self.pins
        ]
        pins += [f"{thing.name} {start}-{end}" for _, start, end, thing in self.things]
        named = [f"{name} '{self.arguments[name]}'" for name in ("prompt", "like", "ground") if name in self.arguments]
        return ", ".join([f"{self.task} after {self.past}", *named, *pins])


class Studio:
    """One character, which has an idle and a walk. It is turned to face along -Y."""

    def __init__(self, rig: Object, idle: str, walk: str) -> None:
        self.rig, self.actions = rig, (idle, walk)
        for track in rig.animation_data_create().nla_tracks:
            track.mute = True
        for curve in (curve for name in self.actions for curve in scenes.curves(bpy.data.actions[name])):
            if not len(curve.modifiers):
                cycles = curve.modifiers.new("CYCLES")
                cycles.mode_after = "REPEAT_OFFSET" if curve.data_path.endswith("location") else "REPEAT"
        self.character = Character.of(rig, addon("rig.anatomy").picks_of(rig))
        self.play(idle)
        if self.character.left(self.character.played(range(1, 2)))[0, 0] < 0:
            rig.matrix_world = Matrix.Rotation(np.pi, 4, "Z") @ rig.matrix_world
        self.play(walk)
        poses = self.character.played(range(1, _START))
        hinges = self.character.planes(poses)[0].sum(0)
        self.hinges = hinges / np.linalg.norm(hinges, axis=1, keepdims=True)
        leg, arm = (
            np.linalg.norm(np.diff(self.character.joints(poses, *LIMBS[at])[0], axis=0), axis=1).sum() for at in (0, 2)
        )
        self.metre, self.arm = leg / 0.843, arm
        self.play(idle)
        self.stand = self.character.played(range(1, 2))

    @classmethod
    def opened(cls, path: Path) -> "Studio":
        rig = scenes.load(path)
        names = sorted((action.name for action in bpy.data.actions), key=len)
        found = [next((name for name in names if word in name.lower()), None) for word in ("idle", "walk")]
        if not (found[0] and found[1]):
            raise SystemExit(f"{path.name} has no actions with 'idle' and 'walk' in their names.")
        return cls(rig, found[0], found[1])

    def play(self, name: str) -> None:
        for bone in self.rig.pose.bones:
            bone.matrix_basis.identity()
        scenes.play(self.rig, bpy.data.actions[name])

    @contextmanager
    def staged(self, seed: tuple[int, ...]) -> Iterator[Press]:
        """A request that a person could follow, with its objects in the scene."""
        before, random = set(bpy.data.objects), np.random.default_rng(seed)
        try:
            has_things = np.random.default_rng((*seed, 1)).random() < _THINGS
            yield self._with_things(random) if has_things else self._drawn(random)
        finally:
            if self.rig.followthrough.count:
                ops.discard()
            self.rig.followthrough.pins.clear()
            bpy.data.batch_remove(set(bpy.data.objects) - before)

    def _drawn(self, random: np.random.Generator) -> Press:
        task = str(random.choice(["predict", "in_between", "vary", "switch", "loop"], p=[0.66, 0.12, 0.12, 0.05, 0.05]))
        past, end = self.actions[random.integers(2)], _START + int(random.choice([24, 72, 96], p=[0.1, 0.5, 0.4]))
        arguments: dict[str, Any] = {"seed": int(random.integers(1000)), "variants": VARIANTS}
        arguments |= (
            {"frame": _START, "length": end - _START}
            if task in ("predict", "switch")
            else {"start": _START, "end": end}
        )
        press = Press(
            task, past, end, arguments | ({"action": self.actions[past == self.actions[0]]} if task == "switch" else {})
        )
        self.play(past)
        if task in ("switch", "loop") or end - _START < 48:
            return press
        origin, is_open = (
            self.character.joints(self.character.played(range(_START, _START + 1)), "hips")[0, 0] * [1, 1, 0],
            task == "predict",
        )
        travels, frame = is_open and random.random() < 0.45, end - (6 if is_open else 36)
        place, angle, level = origin, 0.0, 0.0
        if travels:
            angle, distance = random.uniform(-1, 1), random.uniform(0.8, 2.2) * self.metre
            if random.random() < 0.5:
                self._add_ground(press, -origin[1], random)
                angle /= 3
            place = origin + distance * np.array([np.sin(angle), -np.cos(angle), 0])
            level = float(np.interp(-place[1], *press.profile.T))
            if random.random() < 0.6:
                self._pin(press, "ROOT", frame, frame + 6, place, angle)
        has_pin = random.random() < 0.55
        if random.random() < (0.3 if has_pin else 0.7):
            prompts = _ON_THE_MOVE if travels else ["wave", "crouch", "stop"] if has_pin else _PROMPTS
            press.arguments["prompt"] = str(random.choice(prompts))
        if random.random() < 0.15:
            press.arguments["like"] = self.actions[1]
        if has_pin:
            self._add_limb_pins(press, frame, place + np.array([0, 0, level]), angle, random)
        if random.random() < 0.3:
            look = angle + random.uniform(-1.2, 1.2)
            target = (
                place
                + np.array([2 * np.sin(look), -2 * np.cos(look), random.uniform(0.3, 1.3)]) * self.character.height
            )
            self._pin(press, "GAZE", frame - 12, frame + 6, target)
        return press

    def _with_things(self, random: np.random.Generator) -> Press:
        """A seat, a cup on a table, or both, in any direction."""
        kind, past = random.integers(3), self.actions[random.integers(2)]
        arguments: dict[str, Any] = {
            "seed": int(random.integers(1000)),
            "variants": VARIANTS,
            "frame": _START,
            "length": 264 if kind == 2 else 168,
        }
        press = Press("predict", past, _START + arguments["length"], arguments)
        self.play(past)
        origin = self.character.joints(self.character.played(range(_START, _START + 1)), "hips")[0, 0] * [1, 1, 0]
        angle, far = random.uniform(-1.2, 1.2), max(self.metre, 0.8)
        ways = [np.array([np.sin(one), -np.cos(one), 0]) for one in (angle, angle - np.sign(angle) * 1.3)]
        if kind:
            place = origin + random.uniform(1.4, 1.8) * far * ways[0]
            height = random.uniform(0.6, 0.9) * self.character.joints(self.stand, "left_upper_arm")[0, 0, 2] / 1.4
            press.arguments["ground"] = furniture.table(
                place, random.uniform(0, 180), width=0.7 * far, depth=0.5 * far, height=height
            ).name
            cup = furniture.cup(place + np.array([*random.uniform(-0.15, 0.15, 2) * far, height]))
            press.things.append((str(random.choice(["LEFT_HAND", "RIGHT_HAND"])), _START + 84, press.end - 12, cup))
        if kind != 1:
            shape, place = (
                random.choice(["chair", "stool", "bench", "step"]),
                origin + random.uniform(1.5, 2) * far * ways[1],
            )
            seat = furniture.seat(
                str(shape),
                random.uniform(0.25, 0.8),
                place,
                np.degrees(np.arctan2(-ways[1][0], ways[1][1])) + random.uniform(-90, 90),
            )
            press.things.append(("SEAT", press.end - 60, press.end - 36, seat))
        if random.random() < 0.3:
            press.arguments["prompt"] = "wave"
        for limb, start, end, thing in press.things:
            ops.add_pin(limb=limb, start=start, end=end, target=thing.name, carry=limb != "SEAT")
        return press

    def _uses(self, press: Press, poses: np.ndarray, first: int) -> dict[str, float]:
        """A seat or a prop that a note names is not measured."""
        found = {}
        for limb, start, end, thing in press.things:
            held = poses[start - first : end + 1 - first]
            if f"'{thing.name}'" in self.rig.followthrough.notes:
                found[NAMED] = 1.0
            elif limb == "SEAT":
                depths = 100 * furniture.depths(thing, self.character.skin(held)).max(1)
                found |= {OVER_SEAT: -depths.min(), IN_SEAT: depths.max()}
            else:
                places = []
                for frame in range(start - 1, end + 2):
                    bpy.context.scene.frame_set(frame)
                    places.append(np.array(thing.matrix_world.translation))
                wrists = self.character.joints(held, _SLOTS[limb])[:, 0]
                seen = np.einsum("fij,fi->fj", self.character.axes(held, _SLOTS[limb]), places[1:-1] - wrists)
                misses = np.ptp(seen, axis=0), places[1] - places[0], places[-1] - places[-2]
                found[SLIP] = 100 * np.abs(misses).max() / self.character.height
        return found

    def _add_ground(self, press: Press, start: float, random: np.random.Generator) -> None:
        rise, kind = random.choice([-1, 1]) * random.uniform(0.1, 0.2), str(random.choice(["Stairs", "Slope", "Kerb"]))
        steps = [(0.6 + 0.32 * at, rise * (at + up)) for at in range(12 if kind == "Stairs" else 1) for up in (0, 1)]
        corners = np.array([(0.6, 0), (4.6, 8 * rise)] if kind == "Slope" else steps) * self.metre + [start, 0]
        press.profile = np.array([(-99, 0), *corners, (99, corners[-1, 1])])
        mesh = bpy.data.meshes.new(kind)
        faces = [(at, at + 1, at + 3, at + 2) for at in range(0, 2 * len(press.profile) - 2, 2)]
        mesh.from_pydata([(x, -ahead, z) for ahead, z in press.profile for x in (-99, 99)], [], faces)
        bpy.context.scene.collection.objects.link(ground := bpy.data.objects.new(kind, mesh))
        press.arguments["ground"] = ground.name

    def _add_limb_pins(
        self, press: Press, frame: int, place: np.ndarray, angle: float, random: np.random.Generator
    ) -> None:
        """Around a body that stands at `place`."""
        turn = np.array([[np.cos(angle), -np.sin(angle), 0], [np.sin(angle), np.cos(angle), 0], [0, 0, 1]])
        kind, side = (
            random.choice(["hand", "hands", "foot", "head", "stay"], p=[0.4, 0.15, 0.2, 0.13, 0.12]),
            random.integers(2),
        )
        names, turns = (
            [f"{('LEFT', 'RIGHT')[at]}_{'FOOT' if kind == 'foot' else 'HAND'}" for at in (side, 1 - side)],
            random.random() < 0.35,
        )
        if kind == "stay":
            self._pin(press, str(random.choice(list(_SLOTS))), frame - 12, frame, None, turns=turns)
            return
        shoulder, head = self.character.joints(self.stand, "left_upper_arm", "head")[0]
        if kind == "head":
            names, offset = (
                ["HEAD"],
                np.array([0, -random.uniform(0, 0.3), 0]) * self.arm
                + [0, 0, head[2] - random.uniform(0.05, 0.5) * self.metre],
            )
        elif kind == "foot":
            ankle = self.character.joints(self.stand, "left_foot")[0, 0, 2]
            ankle += turns * 0.12 * self.character.height  # It may be turned toes down.
            offset = np.array([0.12, -random.uniform(0.2, 0.5), random.uniform(0.1, 0.45)]) * self.metre + [0, 0, ankle]
        else:
            offset = np.array(
                [
                    shoulder[0] + random.uniform(0, 0.4) * self.arm,
                    -random.uniform(0.55, 1.0) * self.arm,
                    random.uniform(0.2, 1.15) * shoulder[2],
                ]
            )
        for name in names[: 1 + (kind == "hands")]:
            point = place + turn @ (offset * [-1 if name.startswith("RIGHT") else 1, 1, 1])
            point[2] += max(
                np.interp(-point[1] + np.array([0, 0.25 * self.metre]), *press.profile.T).max() - place[2], 0
            )
            self._pin(press, name, frame - int(random.integers(12)), frame + 6, point, turns=turns)
            if turns and (target := press.pins[-1][3]):
                target.rotation_euler = random.uniform(-0.3, 0.3, 3) + np.array([0, 0, angle])

    def _pin(
        self,
        press: Press,
        limb: str,
        start: int,
        end: int,
        place: np.ndarray | None,
        angle: float = 0,
        turns: bool = False,
    ) -> None:
        target = None
        if place is not None:
            bpy.context.scene.collection.objects.link(target := bpy.data.objects.new("Target", None))
            target.location, target.rotation_euler.z = place, angle
        ops.add_pin(
            limb=limb,
            start=start,
            end=end,
            target=target.name if target else "",
            **({"rotation": True} if turns else {}),
        )
        press.pins.append((limb, start, end, target, turns))

    def results(self, press: Press) -> Iterator[dict[str, float]]:
        """Each variant's measures."""
        frames = range(_START - 24, press.end + 1 + 2 * (press.task in ("in_between", "vary", "switch")))
        own = self.character.played(frames)
        try:
            getattr(ops, press.task)(**press.arguments)
        except RuntimeError as error:
            print(f"Refused: {press}. {str(error).strip()}")
            yield from [{REFUSED: 1.0}] * VARIANTS
            return
        for index in range(self.rig.followthrough.count):
            ops.show_variant(index=index)
            poses = self.character.played(frames)
            found = self._faults(press, poses, own) | self._misses(press, poses, own, frames.start)
            yield found | self._uses(press, poses, frames.start)

    def _faults(self, press: Press, poses: np.ndarray, own: np.ndarray) -> dict[str, float]:
        # Loop keeps the start of its range.
        is_kept = (np.abs(poses - own).max((1, 2, 3)) < 1e-4) & (press.task == "loop")
        percent, new = (
            100 / self.character.height,
            poses[25:][~is_kept[25:]][: press.end - _START - (press.task in ("in_between", "vary", "loop"))],
        )
        jolts = np.linalg.norm(np.diff(self.character.joints(poses), 2, axis=0), axis=2) * percent
        found = {WRONG_WAY: self.character.wrong_way(new, self.hinges), JOLT: jolts[23:].max()}
        found[SKIN] = percent * _depths(press.profile, self.character.skin(new)).max(initial=0)
        # Less than half a percent of the height is not seen.
        return found | (
            {END: jolts.mean(1)[-5:].max() / max(jolts.mean(1)[:-5].max(), 0.5)} if press.task == "predict" else {}
        )

    def _misses(self, press: Press, poses: np.ndarray, own: np.ndarray, first: int) -> dict[str, float]:
        character, found, notes = self.character, {SILENT: 0.0}, self.rig.followthrough.notes.lower()
        for limb, start, end, target, turns in press.pins:
            held, matrix = poses[start - first : end + 1 - first], np.array(target.matrix_basis) if target else None
            if limb in _SLOTS:
                places, axes = character.joints(held, _SLOTS[limb])[:, 0], character.axes(held, _SLOTS[limb])
                wanted = (
                    axes[0] if matrix is None else matrix[:3, :3] @ character.axes(own, _SLOTS[limb])[start - first]
                )
                miss = (
                    100
                    * np.linalg.norm(places - (places[0] if matrix is None else matrix[:3, 3]), axis=1).max()
                    / character.height
                )
                angle = turns * _degrees((np.einsum("fij,ij->f", axes, wanted).min() - 1) / 2)
                found |= {PIN: max(miss, found.get(PIN, 0))} | (
                    {PIN_TURN: max(angle, found.get(PIN_TURN, 0))} if turns else {}
                )
                is_missed, word = (
                    miss > NAMED_LIMITS[PIN] or angle > NAMED_LIMITS[PIN_TURN],
                    _SLOTS[limb].replace("_", " "),
                )
            elif limb == "ROOT" and matrix is not None:
                hips, left = character.joints(held, "left_thigh", "right_thigh").mean(1), character.left(held)[:, :2]
                angle = _degrees((left @ matrix[:2, 0] / np.linalg.norm(left, axis=1)).min())
                is_missed, word = (
                    np.linalg.norm((hips - matrix[:3, 3])[:, :2], axis=1).max() > 0.06 * character.height or angle > 20,
                    "waypoint",
                )
            elif matrix is not None:
                rest = np.array(self.rig.matrix_world)[:3, :3] @ character.rest[character.slots["head"], :3, :3]
                faces, lines = (
                    character.axes(held, "head") @ -rest[1],
                    matrix[:3, 3] - character.joints(held, "head")[:, 0],
                )
                is_missed, word = (
                    _degrees(
                        ((faces * lines).sum(1) / np.linalg.norm(faces, axis=1) / np.linalg.norm(lines, axis=1)).min()
                    )
                    > 10,
                    "gaze",
                )
            found[SILENT] += is_missed and word not in notes
        return found

    def picture(self, seed: tuple[int, ...], variant: int, caption: str) -> Image.Image:
        """The character at even steps through the new frames, each on its own piece of the ground."""
        meshes, statues = [one for one in bpy.context.scene.objects if one.type == "MESH" and one.find_armature()], []
        with self.staged(seed) as press:
            getattr(ops, press.task)(**press.arguments)
            ops.show_variant(index=variant)
            for mesh in meshes:
                mesh.hide_viewport = False
            for place, frame in enumerate(np.linspace(_START, press.end - 3, _POSES).round().astype(int).tolist()):
                hips = self.character.joints(self.character.played(range(frame, frame + 1)), "hips")[0, 0]
                shift = np.array(
                    [0, -0.9 * self.character.height * place, 1.5 * self.metre * (press.profile[-1, 1] < 0)]
                ) - hips * [1, 1, 0]
                statues += [stage.freeze(mesh, frame, stage.NEW if place else stage.KEYED, shift) for mesh in meshes]
                targets = [
                    target.location
                    for limb, start, end, target, _ in press.pins
                    if target and limb in _SLOTS and start - 9 <= frame <= end
                ]
                statues += stage.props(press.profile, -hips[1], 0.4 * self.character.height, shift, targets)
            hidden = [one for one in bpy.context.scene.objects if one not in statues and not one.hide_render]
            for one in hidden:
                one.hide_render = True
            stage.set_up(1500, 200, samples=4, tile=self.character.height / 3)
            stage.fit(statues, (-1, -0.15, 0.08), is_strip=True)
            ImageDraw.Draw(image := stage.photograph()).text((6, 2), caption, "black", font_size=14)
            for one in hidden:
                one.hide_render, one.hide_viewport = False, one.type == "MESH"
        return image


def _degrees(cosine: float) -> float:
    return float(np.degrees(np.arccos(np.clip(cosine, -1, 1))))


def _depths(profile: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Of the points that are inside the ground: the distance to its surface."""
    plane = np.stack([-points[..., 1], points[..., 2]], -1)
    offsets, edges = (
        plane[plane[..., 1] < np.interp(plane[..., 0], *profile.T)][:, None] - profile[:-1],
        np.diff(profile, axis=0),
    )
    shares = np.clip((offsets * edges).sum(2) / (edges**2).sum(1), 0, 1)
    return np.linalg.norm(offsets - shares[..., None] * edges, axis=2).min(1)


def main(folder: Path, variants: int, seed: int, paths: list[Path]) -> None:
    rows: list[tuple[dict[str, float], Path, tuple[int, ...], int, str]] = []
    for at, path in enumerate(paths):
        studio = Studio.opened(path)
        for number in range(-(-variants // VARIANTS // len(paths))):
            with studio.staged(key := (seed, at, number)) as press:
                rows += [
                    (found, path, key, index, f"{path.stem} {key}, variant {index + 1}: {press}")
                    for index, found in enumerate(studio.results(press))
                ]
    unsound = Counter(any(found.get(name, 0) > limit for name, limit in LIMITS.items()) for found, *_ in rows)[True]
    print(f"Soundness: {unsound} of {len(rows)} variants have a fault ({100 * unsound / len(rows):.2f}%)")
    folder.mkdir(parents=True, exist_ok=True)
    for number, (name, limit) in enumerate((LIMITS | NAMED_LIMITS).items()):
        cases = sorted((row for row in rows if name in row[0]), key=lambda row: -row[0][name])
        print(f"{name}: {sum(row[0][name] > limit for row in cases)} of {len(cases)} are beyond {limit}")
        worst = list({row[2]: row for row in reversed(cases) if row[0][name] > limit / 2}.values())
        worst = sorted(worst, key=lambda row: -row[0][name])[:_PICTURES]
        print("".join(f"{row[0][name]:9.1f}  {row[4]}\n" for row in worst), end="", flush=True)
        if worst and name != REFUSED:
            images = [
                Studio.opened(path).picture(key, index, f"{found[name]:.1f}  {text}")
                for found, path, key, index, text in worst
            ]
            Image.fromarray(np.concatenate([np.asarray(image) for image in images])).save(
                folder / f"{number + 1} {name.partition(',')[0]}.png"
            )
    print(f"The worst cases are pictured in {folder}")


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]), [Path(word) for word in sys.argv[4:]])
