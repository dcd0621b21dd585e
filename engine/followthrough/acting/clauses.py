"""Split a prompt into clauses, each with one action at most, and say how each is joined to the one before."""

import math
import re
from dataclasses import dataclass, replace
from enum import Enum, auto

from .quantities import NUMBER_WITH_AND, Quantities, quantities_in
from .words import SMALL_WORDS, Match, Vocabulary, stem


class Joint(Enum):
    """Where several stand together, as in ", and then", the earliest here counts."""

    THEN = auto()
    WHILE = auto()
    AND = auto()
    COMMA = auto()


_JOINTS = {
    Joint.THEN: r"\b(?:then|after that|afterwards?|after which|followed by|finally|next(?! to)|before)\b"
    r"|[;!?\n→>]|\.(?!\d)",
    Joint.WHILE: r"\b(?:while|whilst|during|mid(?=-)|as(?= (?:he|she|they|it|you)\b)"
    r"|at the same time|simultaneously)\b|\+",
    Joint.AND: r"\b(?:and|but)\b|&",
    Joint.COMMA: r"[,:()]",
}
_ANY = "|".join(f"(?P<{joint.name}>{pattern})" for joint, pattern in _JOINTS.items())
_BREAK = re.compile(rf"(?:\s*(?:{_ANY}))+\s*", re.IGNORECASE)
_IDIOMS = re.compile(r"over and over|again and again|back and forth|up and down|to and fro|in and out", re.IGNORECASE)
_AFTER = re.compile(r"([^,.;]+?) after ((?!that|which)[a-z]+ing\b[^,.;]*)", re.IGNORECASE)
_BOTH_WAYS = re.compile(r"(?<=ook )(?:to the )?(?:left and right|right and left)", re.IGNORECASE)
_NEGATION = re.compile(r"\b(?:without|(?:do|does|is|ca|wo)n['\u2019]?t|not|never|no|instead of|rather than)\b(?=\s+\w)")
_STOP = re.compile(r"\b(?:stop|quit|cease|finish)(?:s|es)? (?!sitting)\w+ing\b.*")
_SEATED = re.compile(
    r"\b(?:seated|sitting|sat)(?: down)?(?: (?:at|in|on) (?:an?|the) (?:\w+ )?(?:desk|table|\w*chair|bench))?"
)
_ADJECTIVE = re.compile("(?:y|ed|ful|ous|ish|ive|ic|ent|ant)$")
_SUBJECT = re.compile(r"(?:the|an?) (?:[a-z-]+ ){1,2}?(?=(?:is \w+ing|[a-z]+[^suy\W]s|[a-z]+ays)\b(?<!wards)(?<!ways))")
_BODY_PARTS = {"head", "eyes", "arms", "arm", "hands", "hand", "fists", "palms", "chest", "shoulders", "knees", "feet"}
_SETTINGS = ("to", "toward", "towards", "across", "through", "past", "behind", "into", "like")
_CUTS = re.compile(rf" (?=(?:with|in|on|under|at|{'|'.join(_SETTINGS)}|\w+ing|\w+ed)\b)", re.IGNORECASE)
_SURE, _FAIR = 0.93, 0.7  # Fits.
_WAYS_TO_WALK = (
    "walk limp hobble strut swagger stroll amble saunter dawdle trudge plod slog storm stomp rush hurry bustle"
)
_WAYS_TO_WALK += (
    " skulk prowl dodder toddle totter lope glide sashay flounce lumber shamble lurch waddle wade shuffle gait"
)
_WALKING = set(map(stem, _WAYS_TO_WALK.split()))


@dataclass(frozen=True)
class Clause:
    text: str
    joint: Joint
    """What joins it to the clause before."""
    said: Quantities
    words: tuple[str, ...]
    """Those that name the action."""
    match: Match
    manner: str = ""
    manner_words: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    """Words that cannot be followed, beside the match's strangers."""
    negated: str = ""
    walks: bool = False
    """Whether its manner is a way to walk, as a limp is."""


def clauses_of(prompt: str, vocabulary: Vocabulary, fps: float) -> list[Clause]:
    prompt = _BOTH_WAYS.sub("around", _AFTER.sub(r"\2, then \1", prompt))
    whole = [found.span() for pattern in (NUMBER_WITH_AND, _IDIOMS) for found in pattern.finditer(prompt)]
    breaks = [one for one in _BREAK.finditer(prompt) if not any(a < one.start() and one.end() < b for a, b in whole)]
    clauses: list[Clause] = []
    begun = 0  # Where the latest clause begins.
    for before, after in zip([None, *breaks], [*breaks, None], strict=True):
        start, stop = before.end() if before else 0, after.start() if after else len(prompt)
        if not re.search(r"\w", prompt[start:stop]):
            continue
        joint = next((one for one in Joint if before and before[one.name]), Joint.THEN)
        clause = _clause(prompt[start:stop], joint, vocabulary, fps)
        if clauses and joint in (Joint.AND, Joint.COMMA) and clauses[-1].words and clause.words:
            both = _clause(prompt[begun:stop], clauses[-1].joint, vocabulary, fps)
            is_timed = clauses[-1].said.duration or clauses[-1].said.count or clause.said.start is not None
            if not is_timed and _are_one(clauses[-1].match, clause.match, both, vocabulary):
                clauses[-1] = both
                continue
        clauses.append(clause)
        begun = start
    for at, clause in enumerate(clauses[1:], 1):
        # A description, such as "eyes to the front", is no further action.
        is_about_part = bool(clause.words) and clause.words[0] in _BODY_PARTS
        if clause.joint == Joint.COMMA and is_about_part and clauses[at - 1].match.name:
            clauses[at] = clause = replace(clause, joint=Joint.WHILE)
        if (
            clause.joint != Joint.THEN
            and clauses[at - 1].match.name
            and clause.match.fit < (0.8 if is_about_part else 0.55)
        ):
            clauses[at] = clause if clause.walks else replace(clause, match=replace(clause.match, name=""))
    return [half for clause in clauses for half in _halves(clause, vocabulary, fps)]


def _are_one(first: Match, second: Match, both: Clause, vocabulary: Vocabulary) -> bool:
    """ "Jump and turn" is one action, and so is one that goes on to describe itself."""
    if not both.match.name or both.negated:
        return False
    if (
        min(first.fit, second.fit) > _SURE
        and both.match.name in (first.name, second.name)
        and both.match.score < math.inf
    ):
        return False  # "Punch, punch" is two.
    if both.match.fit > _SURE and not both.match.strangers:
        return True
    if min(first.fit, second.fit) > _SURE or (
        vocabulary.go_together(first.name, second.name) and min(first.fit, second.fit) > _FAIR
    ):
        return False
    return (
        both.match.fit > min(first.fit * bool(first.name), second.fit * bool(second.name), _FAIR) - 0.1
        and min(first.fit, second.fit) < 0.8
    )


def _clause(text: str, joint: Joint, vocabulary: Vocabulary, fps: float) -> Clause:
    text = " ".join(text.split()).strip(" -")
    said, rest = quantities_in(text.lower(), fps)
    rest, negated = _STOP.sub("stop", rest), ""
    if (found := _NEGATION.search(rest)) and vocabulary.match(vocabulary.words(rest)).fit < 0.97:
        rest, negated = rest[: found.start()], rest[found.end() :].strip()
    # Who does it may say the manner, and no more.
    subject = found[0] if (found := _SUBJECT.match(rest.strip())) else ""
    who, words, has_side = vocabulary.words(subject), vocabulary.words(rest.strip()[len(subject) :]), bool(said.side)
    if (
        who
        and not (vocabulary.match(words).fit > _FAIR or vocabulary.manners_in(who + words))
        and vocabulary.match(who + words).name
    ):
        who, words = (), who + words
    match, manners = vocabulary.match(words, has_side), vocabulary.manners_in(words)
    if _is_part_of_action(words, manners, match, vocabulary):
        manners = []
    if not manners and (manners := vocabulary.manners_in(who)[:1]):
        words, manners = who[manners[0][0]] + words, [(slice(0, len(who[manners[0][0]])), manners[0][1])]
    if not manners:
        guessed = (
            (slice(at, at + 1), word)
            for at, word in enumerate(words)
            if word in match.strangers and _ADJECTIVE.search(word)
        )
        manners = [(span, name) for span, word in guessed if (name := vocabulary.manner_like(word))]
    if not manners:
        return Clause(text, joint, said, words, match, negated=negated)
    others = _without(words, manners)
    (span, manner), rivals = manners[0], [words[span] for span, name in manners if name != manners[0][1]]
    match, walks = vocabulary.match(others, has_side), bool(_WALKING & set(map(stem, words)))
    if walks and (not match.name or match.fit < 0.85):
        # The rest may still begin with another gait, as in "jog with a limp in one leg".
        first = vocabulary.match(others[:1])
        gait = first.name * (first.fit > _SURE and vocabulary.go_together(first.name, "wave"))
        match = Match(
            gait or "walk",
            match.score,
            match.fit,
            tuple(word for word in others[bool(gait) :] if stem(word) not in _WALKING),
            (),
        )
    return Clause(text, joint, said, others, match, manner, words[span], sum(rivals, ()), negated, walks)


def _is_part_of_action(
    words: tuple[str, ...], manners: list[tuple[slice, str]], match: Match, vocabulary: Vocabulary
) -> bool:
    """ "Chicken dance" and "rock a baby" have no manner, but "zombie running" has, and so has a limp."""
    if not manners or match.name in ("", "walk", "stand") or match.score == math.inf:
        return match.score == math.inf and match.name != "walk"
    rest = vocabulary.match(_without(words, manners))
    if stem(words[0]) in _WALKING or (rest.score == math.inf and rest.name != match.name):
        return False
    return (match.fit > _SURE and rest.name != match.name) or vocabulary.is_named(match.name, words, manners)


def _without(words: tuple[str, ...], manners: list[tuple[slice, str]]) -> tuple[str, ...]:
    return tuple(word for at, word in enumerate(words) if not any(span.start <= at < span.stop for span, _ in manners))


def _halves(clause: Clause, vocabulary: Vocabulary, fps: float) -> list[Clause]:
    """A clause such as "walks along carrying a box" or "sit with the arms crossed" names two things at once."""
    if len(clause.words) < 2 or clause.negated or (clause.match.fit > _SURE and clause.match.name):
        return [clause]
    cuts = [found.start() for found in _CUTS.finditer(clause.text)]
    cuts += [found.end() for found in _SEATED.finditer(clause.text.lower())]
    best, most = [clause], clause.match.fit + 0.05 - 0.2 * bool(clause.match.strangers or not clause.match.name)
    for cut in cuts[:12]:
        first = _clause(clause.text[:cut], clause.joint, vocabulary, fps)
        second = _clause(clause.text[cut:], Joint.WHILE, vocabulary, fps)
        fit = min(1 if half.walks and not half.match.strangers else half.match.fit for half in (first, second))
        if not set(second.words) - SMALL_WORDS:
            continue
        mark = clause.text[cut:].split()[0].lower() if clause.text[cut:].strip() else ""
        least = 2 if mark in _SETTINGS else 0.55 if mark.endswith("ing") else 0.66
        if vocabulary.go_together(first.match.name, second.match.name) and fit > max(most, least):
            best, most = [replace(first, text=clause.text), replace(second, text="")], fit
        elif (
            first.match.fit > 0.85 > second.match.fit
            and first.match.name
            and best == [clause]
            and not (
                clause.match.name
                and clause.match.fit
                > (0.8 if mark in _SETTINGS and vocabulary.go_together(first.match.name, "wave") else 0.6)
            )
        ):
            # The rest is a setting, as in "run to catch the train".
            best = [replace(clause, match=replace(first.match, strangers=second.words))]
    return best


def is_participle(clause: Clause) -> bool:
    return any(word.endswith("ing") or stem(word) in ("with", "seat") for word in clause.words[:2])
