"""From a prompt's parts to the texts that the model gets, and when."""

import re

import numpy as np

from ...analysis.actions import SECONDS
from ...analysis.floor import lowest_point
from ...controls.prompt import PromptPart
from ...core import Floats
from ...humanoid import standard
from ...humanoid.retarget.excerpt import Excerpt
from ...models.sampling.directions import Cue
from .meaning import classifier, meaning_of
from .poses import key_poses
from .vocabulary import ACTIONS

_TIMES = {"twice": 2, "two times": 2, "three times": 3, "four times": 4, "repeatedly": 99, "over and over": 99}
_LOW_HIPS = 0.6  # Metres over the floor, under which a body sits, squats or lies.
_SHORTEST = 1.25  # Seconds that an action needs if it happens once.


def cues_for(parts: tuple[PromptPart, ...], excerpt: Excerpt) -> tuple[tuple[Cue, ...], list[str]]:
    """The cues, and notes on what cannot be followed."""
    new, fps = np.flatnonzero(excerpt.free.any(1)), excerpt.clip.fps
    past, span = excerpt.joints[: new[0]], max(round(SECONDS * fps), 1)
    is_low = standard.hips_of(past[-1])[1] - lowest_point(past[-1]) < _LOW_HIPS
    cues: list[Cue] = []
    notes: list[str] = []
    ends = [*(part.start for part in parts[1:]), excerpt.span.start + int(new[-1])]
    for part, end in zip(parts, ends, strict=False):
        meaning, start = meaning_of(part.text), part.start
        if not meaning.is_known:
            nearest = ", ".join(f"'{name}'" for name in meaning.actions[:3])
            notes.append(f"The model does not know '{part.text}', so it guesses. The nearest that it knows: {nearest}.")
            cues.append(Cue(start, meaning.vector))
            continue
        name, side = meaning.actions[0], meaning.side
        action, notes = ACTIONS[name], notes + _left_out(part.text, name)
        if is_low and not action.is_low and end - start > 1.5 * span:
            cues.append(_cue("stand up", side, start))
            start += span
        if action.then is None:
            cues.append(_cue(name, side, start))
        else:
            times = next((count for words, count in _TIMES.items() if words in part.text.lower()), 1)
            cues += [_cue(name, side, frame) for frame in range(start, end, span)[:times]]
            following: str | None = action.then
            for frame in range(start + times * span, end, span):
                if following:
                    cues.append(_cue(following, side, frame))
                    following = ACTIONS[following].then
            if end - start < _SHORTEST * fps:
                notes.append(f"'{part.text}' has only {end - start} frames, and may be cut short. Give it {span}.")
        is_low = name in ("sit down", "crouch", "lie down", "crawl") or (is_low and name in ("stand", "stop"))
    if parts and excerpt.has_locks:
        notes.append("The locked parts keep their keys, so only the others follow the prompt.")
    return tuple(cues), notes


def _cue(name: str, side: str, start: int) -> Cue:
    action, sign = ACTIONS[name], 1 if side == "left" or not ACTIONS[name].has_side else -1
    label = f"{name} {side}" if action.has_side else name
    velocity: Floats | None = None
    if action.velocity:
        velocity = np.array([sign * action.velocity[0], 0, action.velocity[1]])
    turn = None if action.turn is None else sign * np.radians(action.turn)
    is_once, is_calm = action.then is not None, name == "stand" or name.startswith("stay")
    return Cue(start, classifier().text_of(label), label, is_once, velocity, turn, key_poses(name, sign > 0), is_calm)


def _left_out(sentence: str, followed: str) -> list[str]:
    """A part is one action. Say so if it names two that have little in common."""
    clauses = [meaning_of(clause) for clause in re.split(r"\b(?:and|while)\b", sentence)[:3]]
    named = [one.actions[0] for one in clauses if one.is_known]
    others = [name for name in named if name != followed and not set(name.split()) & set(followed.split())]
    if followed not in named or not others or "stand" in others:
        return []
    return [f"'{sentence}' is taken as '{followed}', without '{others[0]}'. Put 'then' between two actions."]
