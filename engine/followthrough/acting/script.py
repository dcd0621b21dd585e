"""From a prompt's parts to what the body does in each stretch of frames, given how it stands when the prompt begins."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..analysis.posture import Posture
from ..controls.prompt import Act, PromptPart
from .catalogue import Catalogue, Entry, Kind
from .timing import QUICKEST, acts_for, entering, seconds_for, styled

_RETURN = 1.8  # Seconds.
_SEEN = 0.8  # Seconds that are kept for an action that goes on, after the body has got ready for it.


@dataclass(frozen=True)
class Step:
    """Frames are the clip's. `start` is the last before it."""

    start: int
    end: int
    act: Act | None = None
    """None keeps the posture that the body has got to."""
    entry: Entry | None = None
    manner: Act | None = None
    is_own: bool = False
    """Whether the body still goes on with the animator's motion."""
    text: str = ""


@dataclass(frozen=True)
class Script:
    steps: tuple[Step, ...]
    """For the whole body, with no gaps."""
    gestures: tuple[Step, ...]
    catalogue: Catalogue
    posture: Posture
    """In which it ends."""
    notes: tuple[str, ...] = ()

    @property
    def moves_legs(self) -> bool:
        return any(step.act for step in self.steps)


def script_of(
    parts: Sequence[PromptPart], frames: range, fps: float, posture: Posture, travels: bool, catalogue: Catalogue
) -> Script:
    """`frames` are the new ones. `travels` says whether the body is on its way before them."""
    steps, gestures, notes = list[Step](), list[Step](), list[str]()

    def rest_until(end: int, manner: Act | None = None) -> None:
        if (start := steps[-1].end if steps else frames.start - 1) < end:
            steps.append(Step(start, end, manner=manner, is_own=all(step.is_own for step in steps)))

    for part in parts:
        rest_until(part.start)
        action, start, is_travelling = part.action, part.start, travels and all(step.is_own for step in steps)
        if (
            part.gesture
            and catalogue[part.gesture.name].is_strike
            and posture == Posture.STANDING
            and not (action or is_travelling)
        ):
            action, part = part.gesture, replace(part, gesture=None)
        if part.manner and not (action or part.gesture) and posture == Posture.STANDING:
            action = Act("walk" if is_travelling else "stand")
        acts = acts_for(action, posture, catalogue) if action else []
        lengths = _lengths(acts, part, fps, catalogue)
        for act, entry, length in lengths:
            if (end := min(start + max(round(length), 1), part.end)) > start:
                steps.append(Step(start, end, act, entry, part.manner, text=part.text))
                posture, start = entry.primitives[0].end, end
        if len(acts) > 1 and lengths[0][2] * QUICKEST < lengths[0][1].primitives[0].seconds * fps:
            notes.append(f"Before '{part.text}' the body must {acts[0].name}, and it is rushed. Give it more frames.")
        rest_until(part.end, part.manner)
        if part.gesture:
            # A body sits down first, and then drinks.
            begun = start if acts and lengths[-1][1].kind == Kind.ONCE else part.start
            begun = min(begun, max(part.end - round(2 * _SEEN * fps), part.start))
            ((act, entry, length),) = _lengths([part.gesture], replace(part, start=begun), fps, catalogue)
            gestures.append(Step(begun, begun + max(round(length), 1), act, entry, part.manner, text=part.text))
    rest_until(frames[-1])
    return Script(tuple(steps), tuple(gestures), catalogue, posture, tuple(notes))


def leading_to(ending: Posture, parts: Sequence[PromptPart], frames: range, fps: float) -> list[PromptPart]:
    """The parts, with time at the end to get up or down to the posture of the key that closes the range."""
    start, act = frames[-1] - round(min(_RETURN * fps, 0.4 * len(frames))), Act(entering(ending) or "stand up")
    share = min((start - parts[0].start) / (parts[-1].end - parts[0].start), 1)

    def moved(frame: int) -> int:
        return min(parts[0].start + round((frame - parts[0].start) * share), start)

    earlier = [replace(part, start=moved(part.start), end=moved(part.end)) for part in parts]
    return [*(part for part in earlier if part.end > part.start), PromptPart(act.name, start, frames[-1], act)]


def _lengths(acts: list[Act], part: PromptPart, fps: float, catalogue: Catalogue) -> list[tuple[Act, Entry, float]]:
    """Frames for each. The last takes what is left if it goes on, and all are quickened alike if there are too few."""
    if not acts:
        return []
    entries, room = [styled(part, act, catalogue) for act in acts], (part.end - part.start) / fps
    *before, last = (seconds_for(act, entry) for act, entry in zip(acts, entries, strict=True))
    links, act, own = [time or 0 for time in before], acts[-1], entries[-1].primitives[0]
    left = max(room - sum(links), _SEEN)
    if entries[-1].kind == Kind.ONCE and (last is None or (part.is_timed and not act.count)):
        repeats = max(round(left * act.tempo / own.seconds), 1) if own.start == own.end else 1
        act, last = replace(act, count=repeats), min(repeats * own.seconds / act.tempo * 1.3, left)
    elif last is None:
        act, last = replace(act, count=0), left
    times = np.array([*links, left if part.is_timed and entries[-1].kind != Kind.ONCE else last])
    return list(zip([*acts[:-1], act], entries, (times * min(room / times.sum(), 1) * fps).tolist(), strict=True))
