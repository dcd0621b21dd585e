"""From an order, as the panel and the command line hand it over, to its variants."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..models.backends.runtime import Model
from ..request import Order, Request, Result, check_size
from . import compose
from .generate import generate


def fulfil(model: Model, order: Order, progress: Callable[[float], None] = lambda share: None) -> Result:
    frames = max(len(order.clip), order.end) + (len(order.target) if order.target else 0)
    check_size(frames, len(order.clip.skeleton.bones), order.controls.variants)
    request = replace(_request(order), first_frame=order.first_frame)
    result = generate(model, request, order.controls, progress)
    if order.task not in ("switch", "loop"):
        return result
    # These two also change what the model does not make: the target action, the fingers, the travel.
    count = order.end + 1 if order.task == "loop" else len(request.clip)
    before = order.clip.held(max(count - len(order.clip), 0)).take(slice(count))
    keyed, moved = result.keyed[:count].copy(), result.moved[:count].copy()
    assert before.skeleton.body_map
    body = before.skeleton.family(before.skeleton.body_map.hips)
    (old_rotations, old_offsets), (rotations, offsets) = before.local(), request.clip.take(slice(count)).local()
    size = np.ptp(before.positions[order.start], axis=0).max()
    differences = (
        (keyed, np.abs(rotations - old_rotations).max((2, 3)) > 1e-5),
        (moved, np.abs(offsets - old_offsets).max(2) > 1e-5 * size),
    )
    for mask, differs in differences:
        mask[order.start + 1 :, body] |= differs[order.start + 1 :, body]
        if order.task == "switch":
            mask[order.start + 1 :] |= mask.any(0)
        else:
            np.logical_or.accumulate(mask, out=mask)
    variants = (clip.take(slice(count)) for clip in result.variants)
    return Result(tuple(variants), keyed, moved, result.notes)


def _request(order: Order) -> Request:
    clip, start, end = order.clip, order.start, order.end
    match order.task:
        case "predict":
            return compose.predict(clip, start, end - start)
        case "in_between":
            return compose.in_between(clip, start, end, order.keys)
        case "vary":
            return compose.vary(clip, start, end, order.strength)
        case "loop":
            return compose.loop(clip, start, end, order.in_place)
        case "switch":
            assert order.target is not None
            return compose.switch(clip, start, end - start, order.target)
