"""Follow bones that were renamed while variants were pending. Blender corrects only the actions that play."""

import json
from dataclasses import replace

import bpy
from bpy.types import Object

from ...data import compat
from ...data.channels import Channel
from . import storage
from .storage import Pending


def load_pending(rig: Object) -> Pending:
    pending, now = storage.load(rig), tuple(rig.data.bones.keys())
    if pending.bones == now or len(pending.bones) != len(now):
        return pending
    renamed = {
        old: new for old, new in zip(pending.bones, now, strict=True) if old not in now and new not in pending.bones
    }

    def corrected(path: str) -> str:
        old = Channel(path, 0).bone
        return path.replace(_quoted(old), _quoted(renamed[old]), 1) if old in renamed else path

    state = rig.followthrough
    if state.original and not state.original.library:
        for curve in compat.curves_in(state.original, pending.layer.slot):
            curve.data_path = corrected(curve.data_path)
            if curve.group and curve.group.name in renamed:
                curve.group.name = renamed[curve.group.name]
    state.fingerprints = json.dumps({corrected(label): mark for label, mark in json.loads(state.fingerprints).items()})
    names = tuple(Channel(corrected(path), axis) for path, axis in pending.channels.names)
    pending = replace(pending, channels=replace(pending.channels, names=names), bones=now)
    storage.store(rig, pending)
    return pending


def _quoted(name: str) -> str:
    return f'["{bpy.utils.escape_identifier(name)}"]'
