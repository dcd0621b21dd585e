"""Split a prompt into its parts, and place them in time. This needs no model, so the panel can do it as it draws."""

import re
from dataclasses import dataclass

import numpy as np

from ..core.errors import FollowthroughError
from ..core.timing import MAX_FRAME, check_frame

MAX_LETTERS, MAX_PARTS = 400, 8
_THEN = re.compile(r"[\s,;.]*(?:\band\s+)?\b(?:then|after that|afterwards)\b[\s,]*", re.IGNORECASE)
_AT = re.compile(r"\s*\bat frame (-?\d+)\b,?", re.IGNORECASE)
_FOR = re.compile(r"\s*\bfor (\d+(?:\.\d+)?) ?(frames?|s|secs?|seconds?)\b", re.IGNORECASE)


@dataclass(frozen=True)
class PromptPart:
    text: str
    start: int
    """The last frame before it."""


def split(prompt: str, start: int, end: int, fps: float) -> tuple[tuple[PromptPart, ...], list[str]]:
    """The parts for the frames from `start` to `end`, and any notes.

    A part may say "at frame 60" or "for 2 seconds". The others share the time that is left equally.
    """
    pieces, notes = _pieces(prompt), []
    for placed_at in _AT.finditer(prompt):
        check_frame(int(placed_at[1]), "The prompt")
    for duration in _FOR.finditer(prompt):
        if _frames(duration, fps) > MAX_FRAME:
            raise FollowthroughError(f"'{duration[0].strip()}' in the prompt is longer than any motion. Shorten it.")
    starts = {0: start, len(pieces): end}
    for at, piece in enumerate(pieces):
        earliest = max(starts[before] + at - before for before in starts if before < at) if at else start
        wanted = None
        if at and (placed := _AT.search(piece)):
            wanted = int(placed[1])
        elif at and (lasts := _FOR.search(pieces[at - 1])):
            wanted = _spread(starts)[at - 1] + round(_frames(lasts, fps))
        if wanted is not None and earliest <= wanted <= end - (len(pieces) - at):
            starts[at] = wanted
        elif wanted is not None:
            notes.append(
                f"'{_words(piece)}' cannot begin at frame {wanted}, so it takes an equal share of the time. "
                f"Move it between frames {earliest} and {end}, or use more frames."
            )
    if end - start < len(pieces):
        raise FollowthroughError(f"The prompt has {len(pieces)} parts for {end - start} frames. Use more frames.")
    return tuple(PromptPart(_words(piece), frame) for piece, frame in zip(pieces, _spread(starts), strict=False)), notes


def with_start(prompt: str, part: int, frame: int) -> str:
    """The prompt, with one of its later parts set to begin at a frame."""
    pieces = _pieces(prompt)
    pieces[part] = f"at frame {frame} {_AT.sub('', pieces[part]).strip()}"
    pieces[part - 1] = _FOR.sub("", pieces[part - 1])
    return ", then ".join(pieces)


def _pieces(prompt: str) -> list[str]:
    if len(prompt) > MAX_LETTERS:
        raise FollowthroughError(
            f"The prompt has {len(prompt)} characters. Shorten it to {MAX_LETTERS}, with a few words for each action."
        )
    letters = [letter for letter in prompt if letter.isalpha()]
    if prompt.strip() and 2 * sum(letter < "\u0250" for letter in letters) <= len(letters):  # Latin ends there.
        raise FollowthroughError("The prompt is not in English words. Write it in English, such as 'walk forward'.")
    pieces = [piece.strip() for piece in _THEN.split(prompt) if any(map(str.isalpha, _words(piece)))]
    if len(pieces) > MAX_PARTS:
        raise FollowthroughError(f"The prompt has {len(pieces)} parts. Use up to {MAX_PARTS} in one press.")
    return pieces


def _frames(duration: re.Match[str], fps: float) -> float:
    return float(duration[1]) * (1 if duration[2].lower().startswith("f") else fps)


def _words(piece: str) -> str:
    return " ".join(_FOR.sub("", _AT.sub("", piece)).split()).strip(" ,;.")


def _spread(starts: dict[int, int]) -> list[int]:
    known = sorted(starts)
    return np.interp(range(known[-1] + 1), known, [starts[at] for at in known]).round().astype(int).tolist()
