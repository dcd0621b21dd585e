"""Fit a prompt round the frames that seats and pinned hands have."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...acting.catalogue import Catalogue, Kind, Parts
from ...analysis.posture import Posture
from ...controls.pins import Pin
from ...controls.prompt import Act, PromptPart

Times = tuple[int, int, int, int]
"""A `Sitting`'s, in the clip's frames."""
REACHES = ("pick up", "put down", "reach", "reach up high", "lift a box")
_USES = ("drink", "eat", "talk on the phone")  # A body does these with what it holds.
_BEFORE, _AFTER = 0.8, 0.7  # Seconds of a reach, on either side of its pin.


def with_reaches(
    parts: Sequence[PromptPart], pins: Sequence[Pin], seats: Sequence[Times], fps: float
) -> list[PromptPart]:
    """A part that reaches or sits moves to the frames of its pin, which then does it. The others move along."""
    waiting = sorted(
        {
            (pin.start - round(_BEFORE * fps), pin.end + round(_AFTER * fps))
            for pin in pins
            if pin.limb in (2, 3) and pin.target is not None
        }
    )
    spans = {"sit down": [times[:2] for times in seats], "stand up": [times[2:] for times in seats]}
    if not (parts and (waiting or seats)):
        return list(parts)
    anchors, kept = [(parts[0].start, parts[0].start)], []
    for part in parts:
        names = [act.name for act in (part.action, part.gesture) if act]
        reaches = bool(waiting) and any(name in REACHES for name in names)
        own = waiting if reaches else spans.get(names[0] if part.action else "", [])
        if own:
            start, end = own.pop(0)
            # What goes with sitting down is done on the seat.
            anchors += [(part.start, start), (part.end, end)] if reaches or not part.gesture else [(part.start, end)]
            acts = (
                None if act and act.name in (*REACHES * reaches, *spans) else act for act in (part.action, part.gesture)
            )
            part = replace(part, **dict(zip(("action", "gesture"), acts, strict=True)))  # type: ignore[arg-type]
            part = replace(part, manner=None) if not (part.action or part.gesture) else part
        elif part.is_placed:
            anchors.append((part.start, part.start))
        kept.append(part)
    if seats and len(anchors) == 1 and not any(part.action for part in parts):
        anchors = [(parts[0].start, seats[0][1]), (parts[-1].end, min(seats[-1][2], parts[-1].end))]
    ordered = anchors[:1]
    for old, new in (*anchors[1:], (parts[-1].end, parts[-1].end)):
        ordered.append((old, min(max(new, ordered[-1][1]), parts[-1].end)))
    olds, news = np.array(ordered).T

    def moved(frame: int, side: str) -> int:
        """Where two anchors share a frame, a part ends on the first and the next begins on the last."""
        same = np.flatnonzero(olds == frame)
        return int(news[same[0 if side == "end" else -1]] if len(same) else np.interp(frame, olds, news).round())

    timed = (replace(part, start=moved(part.start, "start"), end=moved(part.end, "end")) for part in kept)
    return [part for part, was in zip(timed, parts, strict=True) if part.is_understood or not was.is_understood]


def with_sitting(
    parts: Sequence[PromptPart], seats: Sequence[Times], first: int, last: int, catalogue: Catalogue
) -> tuple[list[PromptPart], list[str]]:
    """The parts, with those that sit down and get up, and notes. On a seat only gestures and seated actions go on."""
    own = [
        PromptPart(name, *span, Act(name))
        for times in seats
        for name, span in (("sit down", times[:2]), ("stand up", times[2:]))
    ]
    cut, notes, edges = (
        [part for part in own if part.start < min(part.end, last)],
        [],
        sorted({*np.ravel(seats).tolist()}),
    )
    for part in parts:
        pieces, entry = [], part.action and catalogue[part.action.name]
        for start, end in pairwise([part.start, *(edge for edge in edges if part.start < edge < part.end), part.end]):
            if start < end and not any(one.start <= start < one.end for one in own):
                is_seated = any(times[1] <= start < times[2] for times in seats)
                fits = not (is_seated and entry and entry.primitives[0].start != Posture.SEATED)
                pieces.append(replace(part, start=start, end=end, action=part.action if fits else None))
        acts = [catalogue[act.name] for act in (part.action, part.gesture) if act]
        if any(one.kind == Kind.ONCE for one in acts):
            pieces = sorted(pieces, key=lambda one: (one.action == part.action, one.end - one.start))[-1:]
        is_lost = not pieces or all(one.action != part.action for one in pieces)
        if acts and is_lost and not (entry and (entry.name in ("walk", "stand") and not part.gesture)):
            notes.append(f"'{part.text}' is not met: a pin has its frames. Move the pin, or use more frames.")
        cut += pieces
    return sorted((replace(part, start=max(part.start, first)) for part in cut), key=lambda part: part.start), notes


def with_sides(
    parts: Sequence[PromptPart], held: Sequence[tuple[int, int, int]], catalogue: Catalogue
) -> list[PromptPart]:
    """`held` has each prop's arm and range. A body drinks with the hand that has the cup, and waves with the other."""
    sided = []
    for part in parts:
        arms = {arm for arm, start, end in held if start < part.end and end > part.start}
        if (
            part.gesture
            and not part.gesture.side
            and len(arms) == 1
            and catalogue[part.gesture.name].parts == Parts.ARM
        ):
            side = (1 if arms == {2} else -1) * (1 if part.gesture.name in _USES else -1)
            part = replace(part, gesture=replace(part.gesture, side=side))
        sided.append(part)
    return sided
