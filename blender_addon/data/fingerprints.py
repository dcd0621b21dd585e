"""Whether an action was edited."""

import zlib
from typing import Any

from bpy.types import Action

from . import compat, key_arrays
from .curves import ALIGNED, FREE

_LOOKS = ("rna_type", "select", "active", "show_expanded", "is_valid", "color")


def fingerprint(action: Action) -> int:
    """Of its keys with all their settings, and its markers, range and custom properties. Selection does not count."""
    parts: list[Any] = [(marker.name, marker.frame) for marker in action.pose_markers]
    parts += [action.use_frame_range and (action.frame_start, action.frame_end), action.use_cyclic]
    own = [name for name in action.keys() if not name.startswith("followthrough")]  # noqa: SIM118
    parts += [(name, action[name] if isinstance(action[name], str | int | float) else None) for name in own]
    for slot in compat.slots_in(action):
        for _, curve in sorted(compat.by_channel(compat.curves_in(action, slot)).items()):
            keys = key_arrays.read(curve, key_arrays.whole(curve))
            for side in ("left", "right"):  # Blender works the other handles out, and nudges aligned ones.
                keys[f"handle_{side}"] = keys[f"handle_{side}"].round(3) * _is_placed(keys[f"handle_{side}_type"]) + 0.0
            keys["select_control_point"] = keys["select_left_handle"] = keys["select_right_handle"] = False
            parts += [zlib.crc32(keys.tobytes()), *map(_settings, (curve, *curve.modifiers))]
            parts += [curve.group and (curve.group.name, curve.group.mute, curve.group.lock)]
    return zlib.crc32(repr(parts).encode())


def _is_placed(kinds: Any) -> Any:
    return ((kinds == FREE) | (kinds == ALIGNED))[:, None]


def _settings(struct: Any) -> list[Any]:
    plain = (one for one in struct.bl_rna.properties if one.type not in ("POINTER", "COLLECTION"))
    names = [one.identifier for one in plain if one.identifier not in _LOOKS]
    return [value[:] if hasattr(value := getattr(struct, name), "__len__") else value for name in names]
