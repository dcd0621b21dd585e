"""Read a prompt: what each part asks for, when, and what cannot be followed. The panel does this as it draws."""

import math
import re
from dataclasses import dataclass, field, replace
from functools import lru_cache

from ..controls.prompt import MAX_LETTERS, MAX_PARTS, Act, PromptPart
from ..core.errors import FollowthroughError
from .catalogue import Catalogue, Entry, Kind, catalogue_with
from .clauses import Clause, Joint, clauses_of, is_participle
from .quantities import DURATION, TIMES, Quantities
from .timing import STRETCHES, placed
from .words import SMALL_WORDS, Vocabulary, stem, vocabulary_of

_UNREMARKED = {
    *SMALL_WORDS,
    *[
        "ahead",
        "forward",
        "forwards",
        "there",
        "here",
        "again",
        "after",
        "first",
        "start",
        "starts",
        "begin",
        "begins",
        "keep",
        "keeps",
    ],
}
_UNREMARKED |= {
    "one",
    "other",
    "way",
    "take",
    "takes",
    "go",
    "goes",
    "act",
    "acts",
    "feeling",
    "manner",
    "style",
    "pace",
    "leg",
    "hand",
    "arm",
    "foot",
}
_STEPPING = {"step forward": "walk", "step back": "walk backward", "step aside": "sidestep"}
_TURNS = {"turn": 90, "turn around": 180, "spin": 360}
_CURVING = re.compile(r"\b(?:curv|veer|arc\b|bend|turn|bear|swerv|bank|circl|wheel|round)", re.IGNORECASE)
_CURVE = math.radians(32)  # In a second.


@dataclass(frozen=True)
class Reading:
    parts: tuple[PromptPart, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass
class _Draft:
    """The clauses of one part."""

    text: str = ""
    action: Clause | None = None
    gesture: Clause | None = None
    manner: Clause | None = None
    unknown: Clause | None = None
    said: Quantities = field(default_factory=Quantities)
    """By the clauses that name no action."""
    left_out: list[str] = field(default_factory=list)


@lru_cache(16)
def read(prompt: str, start: int, end: int, fps: float, own: bytes = b"", guesses: bool = False) -> Reading:
    """For the frames from `start` to `end`. `own` is a model file's `actions`, and it `guesses` if it has captions."""
    if not prompt.strip():
        return Reading()
    check_prompt(prompt)
    catalogue = catalogue_with(own)
    vocabulary, notes = vocabulary_of(catalogue), list[str]()
    drafts = _drafts(clauses_of(prompt, vocabulary, fps), vocabulary, catalogue)
    if len(drafts) > MAX_PARTS:
        raise FollowthroughError(f"The prompt has {len(drafts)} parts. Use up to {MAX_PARTS} in one press.")
    if end - start < len(drafts):
        raise FollowthroughError(f"The prompt has {len(drafts)} parts for {end - start} frames. Use more frames.")
    parts = [_part(draft, catalogue, notes, guesses) for draft in drafts]
    if not parts:
        notes.append(f"'{prompt.strip()}' asks for no action, so the motion goes on as it was. Say what should happen.")
    timed, remarks = placed(parts, [_said(draft) for draft in drafts], start, end, fps, catalogue)
    return Reading(timed, (*notes, *remarks))


def check_prompt(prompt: str) -> None:
    """Refuse a text that no model could read."""
    if len(prompt) > MAX_LETTERS:
        raise FollowthroughError(
            f"The prompt has {len(prompt)} characters. Shorten it to {MAX_LETTERS}, with a few words for each action."
        )
    letters = [letter for letter in prompt if letter.isalpha()]
    if prompt.strip() and 2 * sum(letter < "\u0250" for letter in letters) <= len(letters):  # Latin ends there.
        raise FollowthroughError("The prompt is not in English words. Write it in English, such as 'walk forward'.")


def summary(part: PromptPart) -> str:
    """How a part was understood, in the catalogue's names."""

    def named(act: Act) -> str:
        turn = act.curve or act.angle or 0
        words = [
            act.name,
            ("", "left", "right")[act.side or (turn > 0) - (turn < 0)],
            "slowly" * (act.tempo < 1),
            "quickly" * (act.tempo > 1),
        ]
        words += [
            f"x{act.count}" * (0 < act.count < 1000),
            "repeatedly" * (act.count >= 1000),
            "curving" * bool(act.curve),
        ]
        words += [
            f"{abs(math.degrees(act.angle)):.0f}°" if act.angle else "",
            f"{act.distance:.3g} m" if act.distance else "",
        ]
        return " ".join(filter(None, words))

    return (
        " + ".join(named(act) for act in (part.action, part.gesture, part.manner) if act) or f"Not known: {part.text}"
    )


def with_start(parts: tuple[PromptPart, ...], number: int, frame: int) -> str:
    """The prompt of these parts, with one of the later ones set to begin at a frame."""
    texts = [part.text for part in parts]
    texts[number] = f"at frame {frame} {TIMES.sub('', texts[number])}"
    texts[number - 1] = DURATION.sub("", texts[number - 1])
    return ", then ".join(" ".join(text.split()).strip(" ,") for text in texts)


def _drafts(clauses: list[Clause], vocabulary: Vocabulary, catalogue: Catalogue) -> list[_Draft]:
    drafts: list[_Draft] = []
    for clause in clauses:
        if (clause.said.steps or clause.said.metres) and not set(clause.words) - _UNREMARKED:
            clause = replace(
                clause, match=replace(clause.match, name="sidestep" if clause.said.side else "walk", is_doubtful=False)
            )
        if not drafts or not _joins(clause, drafts[-1], vocabulary, catalogue):
            drafts.append(_Draft())
        draft, name = drafts[-1], clause.match.name
        draft.text += {Joint.AND: " and ", Joint.WHILE: " while "}.get(clause.joint, ", ") * bool(
            draft.text and clause.text
        )
        draft.text += clause.text
        draft.left_out += clause.left_out
        if clause.negated and not vocabulary.match(vocabulary.words(clause.negated)).fit > 0.9:
            draft.left_out.append(f"not {clause.negated}")
        if clause.manner and draft.manner and draft.manner.manner != clause.manner:
            draft.left_out += clause.manner_words
        elif clause.manner:
            draft.manner = clause
        slot = "unknown" if not name else "gesture" if catalogue[name].is_gesture else "action"
        held = getattr(draft, slot)
        if name and not held:
            setattr(draft, slot, clause)
            draft.left_out += clause.match.strangers
        elif name in _TURNS and draft.action and catalogue[draft.action.match.name].is_gait:
            draft.said |= replace(clause.said, side=clause.said.side or -1)
        else:
            draft.said |= clause.said
            if set(clause.words) - _UNREMARKED and not (name and held.match.name == name):
                draft.unknown = draft.unknown or clause
                draft.left_out += clause.words
    return [draft for draft in drafts if draft.action or draft.gesture or draft.manner or draft.unknown]


def _joins(clause: Clause, draft: _Draft, vocabulary: Vocabulary, catalogue: Catalogue) -> bool:
    """Whether a clause says more of the same part, and does not begin the next."""
    name, named = clause.match.name, [one.match.name for one in (draft.action, draft.gesture) if one]
    if not (named or draft.unknown or (draft.manner and clause.joint == Joint.THEN)):
        return True  # As in "At frame 60, jump".
    if clause.joint == Joint.THEN or (clause.said.start is not None and clause.joint != Joint.WHILE):
        return False
    if clause.joint == Joint.WHILE or not (clause.words or name):
        return True
    if (
        clause.walks
        and not clause.words
        and draft.action
        and not draft.manner
        and clause.manner_words[0].endswith("ing")
    ):
        return catalogue[draft.action.match.name].is_gait  # As in "run, limping".
    if not (name and named):  # A description, such as "head held high", takes no time of its own.
        return bool(named) and clause.joint == Joint.COMMA and (is_participle(clause) or clause.match.fit < 0.6)
    earlier = draft.gesture if catalogue[name].is_gesture else draft.action
    if (
        earlier and earlier.match.name == name and earlier.words and clause.words
    ):  # "Get shot and fall backward" says one thing twice.
        return stem(earlier.words[0]) != stem(clause.words[0]) and clause.said.side in (None, earlier.said.side)
    is_bend = is_participle(clause) or (clause.joint == Joint.AND and "turn" not in clause.words)
    if name in _TURNS and is_bend and draft.action and not is_participle(draft.action):
        return catalogue[draft.action.match.name].is_gait
    first = draft.action or draft.gesture
    is_at_once = (
        (first is draft.action and (clause.joint == Joint.AND or named == ["stand"]))
        or is_participle(clause)
        or (first and is_participle(first))
    )
    return bool(is_at_once) and len(named) == 1 and vocabulary.go_together(name, *named)


def _said(draft: _Draft) -> Quantities:
    said = draft.said
    for clause in filter(None, (draft.gesture, draft.action)):
        said = clause.said | said
    return said


def _part(draft: _Draft, catalogue: Catalogue, notes: list[str], guesses: bool) -> PromptPart:
    main, acts = draft.action or draft.gesture, dict[str, Act]()
    if not main and draft.unknown:
        nearest = ", ".join(f"'{name}'" for name in draft.unknown.match.nearest)
        result = "goes by its captions" if guesses else "leaves it out"
        notes.append(f"The model does not know '{draft.text}', so it {result}. The nearest that it knows: {nearest}.")
        return PromptPart(draft.text, 0, 0)
    if draft.manner:
        has_side = catalogue[draft.manner.manner].has_side
        acts["manner"] = Act(draft.manner.manner, (draft.manner.said | draft.said).side or 0 if has_side else 0)
    for slot, clause in (("action", draft.action), ("gesture", draft.gesture)):
        if clause:
            said = clause.said | draft.said if clause is main else clause.said
            if "manner" in acts and acts["manner"].side and not catalogue[clause.match.name].has_side:
                said = replace(said, side=None)
            acts[slot] = _act(catalogue[clause.match.name], said, draft, catalogue)
    part = PromptPart(draft.text, 0, 0, acts.get("action"), acts.get("gesture"), acts.get("manner"))
    if words := [word for word in dict.fromkeys(draft.left_out) if word not in _UNREMARKED]:
        notes.append(f"'{draft.text}' is taken as '{summary(part)}'. Not followed: {', '.join(words)}.")
    elif any(clause and clause.match.is_doubtful and not clause.walks for clause in (draft.action, draft.gesture)):
        notes.append(f"'{draft.text}' is taken as '{summary(part)}', which is only the nearest that the model knows.")
    return part


def _act(entry: Entry, said: Quantities, draft: _Draft, catalogue: Catalogue) -> Act:
    """Quantities that do not apply go to the draft's words that are left out."""
    if entry.name in _STEPPING and ((said.steps or said.count or 0) > 1 or (said.metres or 0) > 1):
        entry, said = catalogue[_STEPPING[entry.name]], replace(said, steps=said.steps or said.count, count=None)
    side, degrees = said.side or 0, said.degrees
    if entry.name in _TURNS and degrees:
        entry = catalogue[min((abs(own - degrees), name) for name, own in _TURNS.items())[1]]
    act = Act(entry.name, side * entry.has_side, said.count or 0, said.tempo or 1, distance=said.metres)
    if entry.is_gait:
        act = replace(act, count=said.steps or said.count or 0)
        draft.left_out = [word for word in draft.left_out if not (_CURVING.match(word) and (side or "circl" in word))]
        if re.search(r"\bcircle", draft.text, re.IGNORECASE):
            degrees = degrees or 360
        elif side and not (degrees or entry.has_side):
            is_curve = _CURVING.search(draft.text)
            act, degrees = (replace(act, curve=side * _CURVE), None) if is_curve else (act, 90)
    elif entry.name in _TURNS:
        degrees = degrees or _TURNS[entry.name] * min(act.count or 1, 10)
        act = replace(act, count=max(round(degrees / _TURNS[entry.name]), 1) if degrees > 400 or act.count else 0)
    travels = entry.is_gait or (
        entry.kind == Kind.ONCE and not entry.is_gesture and entry.primitives[0].mean.pace > 0.2
    )
    if travels and said.metres and not entry.is_gait:
        own = entry.primitives[0].mean
        travels = STRETCHES[0] <= said.metres / (said.count or 1) / (own.pace * own.seconds) <= STRETCHES[1]
    draft.left_out += ["the distance"] * bool(said.metres and not travels) + ["the angle"] * bool(
        degrees and entry.is_gesture
    )
    draft.left_out += ["the steps"] * bool(said.steps and not (entry.is_gait or entry.name in _STEPPING))
    draft.left_out += [("", "left", "right")[side]] * bool(side and not (entry.has_side or entry.is_gait or degrees))
    angle = math.radians(degrees) * (side or -1) if degrees and not entry.is_gesture else None
    return replace(act, angle=angle, distance=said.metres if travels else None)


def read_pose(prompt: str, start: int, end: int, fps: float, own: bytes = b"", has_captions: bool = False) -> Reading:
    """As `read`, for one pose. Its parts take no time, so none is too short."""
    reading = read(prompt, 0, round(600 * fps), fps, own, has_captions)
    return replace(reading, parts=tuple(replace(part, start=start, end=end) for part in reading.parts))
