"""The bones beside the body that a prediction would leave frozen: fingers, tails, hair and toes."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from bpy.types import Object, Scene

from followthrough.core import Floats
from followthrough.core.body_map import Part
from followthrough.core.clip import Clip
from followthrough.core.geometry import unflipped
from followthrough.humanoid.retarget.secondary import Round, Toe
from followthrough.humanoid.retarget.to_body import Calibration, calibrate
from followthrough.humanoid.volume import Skin
from followthrough.request import Result

from ...data import compat, curves, rigs
from ...data.channels import TRANSFORMS, Channel, Channels
from ...rig import rotations, sampling
from ...settings.tasks import TaskSettings
from ...solve.controls.finding import RigControls
from . import easing
from .toes import rotation_channels, toes_of


@dataclass(frozen=True)
class _ToeBone:
    toe: Toe
    mode: str
    columns: list[int]
    earlier: Floats
    """`[frame, column]`: its numbers in the past."""


@dataclass(frozen=True)
class Followers:
    """It holds no Blender data."""

    names: tuple[Channel, ...]
    present: Floats
    """`[channel]`: the values at the last frame that stays."""
    past: Clip
    calibration: Calibration
    round: Round | None
    toes: list[_ToeBone]

    @classmethod
    def of(
        cls, scene: Scene, rig: Object, controls: RigControls, settings: TaskSettings, frames: range, clip: Clip
    ) -> "Followers | None":
        past = clip.take(slice(settings.start + 1 - frames.start))
        calibration, busy = calibrate(past), _busy_bones(rig, controls, settings)
        toes = {
            name: toe
            for name, toe in toes_of(rig, controls, past, calibration)
            if name not in busy and Part(toe.leg).name not in settings.lock
        }
        animated = easing.channels_among(rig, controls, [Channel.of(curve) for curve in rigs.playing_curves(rig)])
        names = [one for one in animated if one.bone not in busy and one.path.rpartition(".")[2] in TRANSFORMS]
        turned = {name: rotation_channels(rig, name) for name in toes}
        names = list(dict.fromkeys([*names, *(channel for own in turned.values() for channel in own)]))
        if not names:
            return None
        values = sampling.values_of(scene, rig, names, frames)
        before, after = values[: len(past)], values[len(past) - 1 :]
        # An NLA strip or a Cycles modifier may move a bone on.
        moving = {one.bone for one, span in zip(names, np.ptp(after, axis=0), strict=True) if span > 1e-6}
        kept = [at for at, one in enumerate(names) if one.bone not in moving]
        names, before = [names[at] for at in kept], _unflipped([names[at] for at in kept], before[:, kept])
        # Locations are in another unit than rotations, so they count in leg lengths.
        units = np.array([controls.leg if one.path.endswith("location") else 1 for one in names])
        found = Round.of(past, before / units, np.unique([one.path for one in names], return_inverse=True)[1])
        found = found and replace(found, values=found.values * units[found.repeats])
        columns = {name: [names.index(one) for one in turned[name]] for name in toes if name not in moving}
        bones = [
            _ToeBone(toes[name], rig.pose.bones[name].rotation_mode, own, before[:, own])
            for name, own in columns.items()
        ]
        return cls(tuple(names), before[-1], past, calibration, found, bones) if found or bones else None

    def channels(self, result: Result, first_frame: int, skin: Skin | None) -> Channels:
        """`first_frame` is the last one that stays."""
        variants = Clip.batch([one.take(slice(int(result.new.argmax()) - 1, None)) for one in result.variants])
        values = np.tile(self.present, (*variants.positions.shape[:2], 1))
        rows = set(self.round.repeats.tolist()) if self.round else set()
        if self.round:
            values[1:, :, self.round.repeats] = self.round.beside(variants)[1:]
        for bone in self.toes:
            earlier, own = (
                bone.toe.rest @ rotations.from_numbers(one, bone.mode)
                for one in (bone.earlier, values[..., bone.columns])
            )
            bent = bone.toe.bent(self.past, earlier, variants, own, self.calibration, skin)
            if np.abs(bent - own).max() > 1e-3:
                numbers = rotations.to_numbers(bone.toe.rest.T @ bent, bone.mode, self.present[bone.columns])
                values[1:, :, bone.columns] = numbers[1:]
                rows.update(bone.columns)
        new, keyed = values.transpose(1, 2, 0)[:, sorted(rows)].astype(np.float32), np.arange(len(values)) > 0
        names = tuple(self.names[row] for row in sorted(rows))
        return Channels(names, first_frame, np.tile(keyed, (len(rows), 1)), new, np.zeros(new.shape, bool))


def _busy_bones(rig: Object, controls: RigControls, settings: TaskSettings) -> set[str]:
    """Those that shape the body, that a constraint or a driver moves, or that have later keys or closed curves."""
    busy = {"", *(node.name for node in controls.graph.nodes)}
    busy |= {
        bone.name
        for bone in rig.pose.bones
        if any(one.enabled and not one.type.startswith("LIMIT") for one in bone.constraints)
    }
    busy |= {Channel.of(curve).bone for curve in rig.animation_data.drivers} if rig.animation_data else set()
    (now,) = curves.Clock.of(rig).times([settings.start + 0.01])
    for curve in compat.curves_of(rig):
        if curve.range()[1] > now or len(curve.modifiers) or curve.lock or not curves.plays(curve):
            busy.add(Channel.of(curve).bone)
    return busy


def _unflipped(names: list[Channel], values: Floats) -> Floats:
    """The same rotations without changes of sign or whole turns, and with the last frame's own numbers."""
    columns, values = defaultdict(list), values[::-1].copy()
    for at, channel in enumerate(names):
        columns[channel.path].append(at)
    for path, own in columns.items():
        if path.endswith("rotation_quaternion") and len(own) == 4:
            values[:, own] = unflipped(values[:, own])
        elif path.endswith("rotation_euler"):
            values[:, own] = np.unwrap(values[:, own], axis=0)
    return values[::-1]
