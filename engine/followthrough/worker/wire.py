"""Messages between the worker and its client: a length, then JSON, then the bytes of any arrays.

Both sides count the client's messages from 1, and each reply carries the `number` of the message that it answers.
Any message cancels the request before it. Pickle is not used, because reading it can run code.
"""

import json
import struct
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from ..controls.ground import Ground
from ..controls.objects import Prop, Seat
from ..controls.path import Travel
from ..controls.pins import Gaze, Pin, Waypoint
from ..controls.prompt import Act, PromptPart
from ..core.body_map import BodyMap, Limb
from ..core.clip import Clip, Skeleton
from ..humanoid.volume import Skin, Toes
from ..request import Controls, Request, Result
from ..tasks import Task

LENGTH = struct.Struct("<Q")
_TASKS = Task.__subclasses__()
_CONTROLS = (Pin, Travel, Waypoint, Gaze, PromptPart, Act, Ground, Seat, Prop, Skin, Toes)
_TYPES = {
    kind.__name__: kind for kind in (BodyMap, Limb, Clip, Skeleton, Controls, Request, Result, *_CONTROLS, *_TASKS)
}


def pack(message: dict[str, Any]) -> bytes:
    blobs = bytearray()

    def describe(value: Any) -> Any:
        if is_dataclass(value):
            return {"type": type(value).__name__, **{field.name: getattr(value, field.name) for field in fields(value)}}
        if isinstance(value, np.generic):
            return value.item()
        start = len(blobs)
        blobs.extend(value.tobytes())
        return {"dtype": value.dtype.str, "shape": value.shape, "start": start, "count": value.size}

    text = json.dumps(message, default=describe).encode()
    return LENGTH.pack(LENGTH.size + len(text) + len(blobs)) + LENGTH.pack(len(text)) + text + blobs


def unpack(payload: bytes) -> dict[str, Any]:
    """`payload` is a packed message without its leading length."""
    text_end = LENGTH.size + LENGTH.unpack_from(payload)[0]

    def build(item: dict[str, Any]) -> Any:
        item = {key: tuple(value) if isinstance(value, list) else value for key, value in item.items()}
        if "dtype" in item:
            return (
                np.frombuffer(payload, item["dtype"], item["count"], text_end + item["start"])
                .reshape(item["shape"])
                .copy()
            )
        return _TYPES[item.pop("type")](**item) if "type" in item else item

    return json.loads(payload[LENGTH.size : text_end], object_hook=build)
