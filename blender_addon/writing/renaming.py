"""Follow bones that were renamed while variants were pending. Blender corrects only the actions that play."""

import json
from dataclasses import replace

import bpy
from bpy.types import Object

from .. import compat
from ..channels import Channel
from . import pending
from .pending import Pending


def load_pending(rig: Object) -> Pending:
    offered, now = pending.load(rig), tuple(rig.data.bones.keys())
    if offered.bones == now or len(offered.bones) != len(now):
        return offered
    renamed = {
        old: new for old, new in zip(offered.bones, now, strict=True) if old not in now and new not in offered.bones
    }

    def corrected(path: str) -> str:
        old = Channel(path, 0).bone
        return path.replace(_quoted(old), _quoted(renamed[old]), 1) if old in renamed else path

    state = rig.followthrough
    if state.original and not state.original.library:
        for curve in compat.curves_in(state.original, offered.layer.slot):
            curve.data_path = corrected(curve.data_path)
            if curve.group and curve.group.name in renamed:
                curve.group.name = renamed[curve.group.name]
    state.fingerprints = json.dumps({corrected(label): mark for label, mark in json.loads(state.fingerprints).items()})
    names = tuple(Channel(corrected(path), axis) for path, axis in offered.channels.names)
    offered = replace(offered, channels=replace(offered.channels, names=names), bones=now)
    pending.store(rig, offered)
    return offered


def _quoted(name: str) -> str:
    return f'["{bpy.utils.escape_identifier(name)}"]'
