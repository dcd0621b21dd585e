"""How long the parts of a prompt need, and when each begins."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..analysis.posture import Posture
from ..controls.prompt import Act, PromptPart
from .catalogue import Catalogue, Entry, Kind
from .quantities import Quantities

QUICKEST = 1.6
"""How much faster than it was performed an action may play, to fit its frames."""
SETTLING = 0.4
"""Seconds to get into or out of an action."""
STRETCHES = (0.3, 3.0)
"""The least and the most of its own distance that an action such as a jump can cover."""
_LEAST = 1.5  # Seconds that an action needs to be seen, if it goes on.
_ENTERING = {
    Posture.SEATED: "sit down",
    Posture.CROUCHED: "crouch",
    Posture.KNEELING: "crouch",
    Posture.ON_FLOOR: "sit on the floor",
    Posture.ON_BACK: "lie down",
    Posture.ON_FRONT: "crouch",
}
_LEAVING = {
    Posture.SEATED: "stand up",
    Posture.CROUCHED: "rise from a crouch",
    Posture.KNEELING: "rise from kneeling",
    Posture.ON_FLOOR: "get up from the floor",
    Posture.ON_BACK: "get up from the back",
    Posture.ON_FRONT: "get up from the front",
}
_NEAR = [
    {Posture.STANDING, Posture.CROUCHED},
    {Posture.CROUCHED, Posture.KNEELING},
    {Posture.KNEELING, Posture.ON_FRONT},
    {Posture.ON_FLOOR, Posture.ON_BACK},
]


def acts_for(act: Act, posture: Posture, catalogue: Catalogue) -> list[Act]:
    """All that a body in this posture does for an action: it may have to get up or down first, or be there already."""
    own = catalogue[act.name].primitives[0]
    if act.name in _LEAVING.values():
        return [replace(act, name=_LEAVING[posture])] if posture in _LEAVING else []
    if act.name in (*_ENTERING.values(), "kneel") and own.end == posture:
        return []
    if (act.name, posture) == ("lie down", Posture.ON_FLOOR):
        return [replace(act, name="lie back")]
    if (
        own.start == posture
        or (posture, own.start) == (Posture.CROUCHED, Posture.ON_FRONT)
        or {own.start, posture} in _NEAR
    ):
        return [act]
    links = None if posture == Posture.CROUCHED else _LEAVING.get(posture), _ENTERING.get(own.start)
    return [*(Act(name) for name in links if name), act]


def entering(posture: Posture) -> str:
    """The action that leaves a standing body in a posture."""
    return {**_ENTERING, Posture.KNEELING: "kneel", Posture.ON_FRONT: "fall forward"}.get(posture, "")


def pace_of(act: Act, entry: Entry) -> float:
    """Of a gait, in metres a second. Strides lengthen as they quicken."""
    return entry.primitives[0].mean.pace * act.tempo**1.6


def lead_of(entry: Entry) -> float:
    """Seconds to get into its first pose. A short action would otherwise be over before the body has joined it."""
    own = entry.primitives[0]
    return SETTLING * (own.seconds < _LEAST and own.start == Posture.STANDING)


def seconds_for(act: Act, entry: Entry) -> float | None:
    """None if it can go on for any time."""
    own = entry.primitives[0]
    if act.count >= 1000:
        return None
    if entry.kind == Kind.ONCE:
        return own.seconds * max(act.count, 1) / act.tempo + lead_of(entry)
    if entry.is_gait and (act.count or act.distance):
        distance = act.distance or act.count * own.mean.pace * own.seconds / own.beats
        return distance / pace_of(act, entry) + max(SETTLING, pace_of(act, entry) / 3)
    return own.seconds * act.count / own.beats / act.tempo + SETTLING if act.count else None


def styled(part: PromptPart, act: Act, catalogue: Catalogue) -> Entry:
    """A manner has a walk of its own."""
    return catalogue[part.manner.name if part.manner and act.name == "walk" else act.name]


def placed(
    parts: Sequence[PromptPart], said: Sequence[Quantities], start: int, end: int, fps: float, catalogue: Catalogue
) -> tuple[tuple[PromptPart, ...], list[str]]:
    """The parts with their frames, and notes. One that happens once gets its own time, and others share the rest."""
    needs, goes_on = _needs(parts, catalogue) * [[fps], [1]]
    starts, notes, count = {len(parts): end}, [], len(parts)
    for at, own in enumerate(said):
        wanted = own.start if own.delay is None else start + round(own.delay)
        wanted = said[at - 1].end if wanted is None and at else wanted
        earliest = max((frame + at - before for before, frame in starts.items() if before < at), default=start + at)
        if wanted is not None and earliest <= wanted + (not at) * (wanted + 1 == start) <= end - (count - at):
            starts[at] = max(wanted, start)
        elif wanted is not None:
            notes.append(
                f"'{parts[at].text}' cannot begin at frame {wanted}. "
                f"Move it between frames {earliest} and {end}, or use more frames."
            )
    starts.setdefault(0, start)
    timed: list[PromptPart] = []
    for first, stop in pairwise(sorted(starts)):
        span, room = slice(first, stop), starts[stop] - starts[first]
        fixed = np.array([-1 if own.duration is None else max(own.duration, 1) for own in said[span]])
        if (until := said[stop - 1].end) is not None and stop == count and starts[first] + stop - first <= until < end:
            room = until - starts[first]
        wanted_lengths = np.where(fixed < 0, needs[span], fixed)
        lengths = _shares(wanted_lengths, fixed >= 0, goes_on[span] > 0, room)
        if (lengths < np.where(fixed < 0, needs[span] / QUICKEST, fixed - 1)).any():
            names = "The prompt" if stop - first == count else " and ".join(f"'{one.text}'" for one in parts[span])
            notes.append(f"{names} needs about {wanted_lengths.sum():.0f} frames, and has {room}. Give it more frames.")
        edges = starts[first] + np.append(0, np.cumsum(lengths)).round().astype(int)
        timed += [
            replace(
                part,
                start=int(a),
                end=int(b),
                is_timed=own.duration is not None or own.end is not None,
                is_placed=own.start is not None or own.delay is not None,
            )
            for part, own, (a, b) in zip(parts[span], said[span], pairwise(edges), strict=True)
        ]
    return tuple(timed), notes


def _needs(parts: Sequence[PromptPart], catalogue: Catalogue) -> np.ndarray:
    """`[2, part]`: seconds, and 1 if the part goes on for any time. The body is taken to stand at first."""
    posture, rows = Posture.STANDING, np.zeros((2, len(parts)))
    for at, part in enumerate(parts):
        acts = acts_for(part.action, posture, catalogue) or [part.action] if part.action else []
        acts = acts[-1:] if not at else acts
        times = [seconds_for(act, styled(part, act, catalogue)) for act in acts]
        posture = catalogue[acts[-1].name].primitives[0].end if acts else posture
        if part.gesture and (not times or times[-1] is None or posture != Posture.STANDING):
            gesture = seconds_for(part.gesture, catalogue[part.gesture.name])
            rows[1, at] = bool(times) and times[-1] is None
            times = [*filter(None, times), gesture]
        rows[0, at] = sum(_LEAST if time is None else time for time in times) if times else _LEAST * part.is_understood
        rows[1, at] += None in times or not times
    return rows


def _shares(wanted: np.ndarray, is_fixed: np.ndarray, goes_on: np.ndarray, room: int) -> np.ndarray:
    """Frames, at least one each. They add up to the room, unless all are fixed."""
    extra, room = np.maximum(wanted - 1, 0), room - len(wanted)
    fixed = extra * is_fixed * min(room / max((extra * is_fixed).sum() + (extra * ~is_fixed).sum() / 4, 1e-9), 1)
    others, left = extra * ~is_fixed, room - fixed.sum()
    if others.sum() > left:
        return 1 + fixed + others * left / others.sum()
    takers = ~is_fixed & (goes_on if (goes_on & ~is_fixed).any() else True)
    return 1 + fixed + others + takers * (left - others.sum()) / max(takers.sum(), 1)
