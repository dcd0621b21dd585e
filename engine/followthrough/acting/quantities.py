"""Read the numbers, times, sides and tempo in a clause, in digits or in words."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, fields, replace

from ..core.errors import FollowthroughError
from ..core.timing import MAX_FRAME, check_frame

_SMALL = "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen"
_VALUES = {word: value for value, word in enumerate(f"{_SMALL} seventeen eighteen nineteen".split())}
_VALUES |= {
    word: 10 * at
    for at, word in enumerate(["twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety"], 2)
}
_WORD = "|".join(sorted([*_VALUES, "hundred"], key=len, reverse=True))
_SPELT = rf"(?:a[ -])?(?:{_WORD})(?:(?:(?<=hundred) and)?[ -](?:{_WORD}))*(?: point (?:{_WORD}))?\b"
_VAGUE = {"a couple of": 2, "a couple": 2, "a few": 3, "several": 4, "half a": 0.5, "half an": 0.5, "a dozen": 12}
_DIGITS = r"\d{1,3}(?:,\d{3})+\b|\d+(?:[.,]\d+)?|\.\d+"
_EXACT = rf"(?<![\w.])(?:{_DIGITS}|{_SPELT})(?: and a half)?"
_NUMBER = rf"({_EXACT}|\b(?:{'|'.join(_VAGUE)}|an?)(?= ))"
_TIME = rf"{_NUMBER}[ -]?(frames?|seconds?|secs?|s|minutes?|mins?)\b"
_METRES = {"m": 1, "met": 1, "cm": 0.01, "cen": 0.01, "ft": 0.3048, "fee": 0.3048, "yar": 0.9144, "uni": 1}
_TEMPOS = {
    r"(?:very|really|extremely) slow(?:ly)?|in slow[ -]mo(?:tion)?|at a snail's pace": 0.5,
    r"slow(?:ly|er)?|leisurely|unhurried(?:ly)?": 0.7,
    r"(?:very|really|extremely) (?:fast|quick(?:ly)?)": 1.45,
    r"fast(?:er)?|quick(?:ly|er)?|brisk(?:ly)?|rapid(?:ly)?|swift(?:ly)?|speedily": 1.25,
}
_TURNS = {"quarter": 90, "half": 180, "three-quarter": 270, "full": 360, "complete": 360}
# The first pattern that matches decides.
_SIDES = (
    r"\b(left|right)[- ](?:hand|arm|fist|foot|leg|knee|hook|jab|cross|wrist|shoulder|side)",
    r"\b(?:the|his|her|your|their|its|my) (left|right)\b",
    r"\b(left|right)(?:wards?)?\b(?! (?:away|now|a?round|there|here|up|down|over|back))",
    r"\b((?:counter|anti)[- ]?)?clockwise",
)
_WITH_LIMB = r"(?:^|\b(?:with|using) )(?:(?:the|his|her|their|your) )?(?:left|right) (?:hand|foot|leg|arm)$"
NUMBER_WITH_AND = re.compile(rf"{_EXACT}", re.IGNORECASE)
"""An "and" or a comma inside such a number does not end a clause."""
TIMES = re.compile(rf"\b(?:starting |beginning )?(?:at|from|on) frame (-?\d+|{_SPELT}),?", re.IGNORECASE)
DURATION = re.compile(rf"\b(?:(?:for|over|in|within|lasting) )?(?:about |around )?{_TIME}", re.IGNORECASE)


@dataclass(frozen=True)
class Quantities:
    """What a clause does not say is None. Times are frames."""

    start: int | None = None
    delay: float | None = None
    """After the start of the range."""
    end: int | None = None
    duration: float | None = None
    count: int | None = None
    steps: int | None = None
    degrees: float | None = None
    metres: float | None = None
    tempo: float | None = None
    side: int | None = None

    def __or__(self, other: "Quantities") -> "Quantities":
        """These, and the other's where these say nothing."""
        lacking = [one.name for one in fields(self) if getattr(self, one.name) is None]
        return replace(self, **{name: getattr(other, name) for name in lacking})


def quantities_in(text: str, fps: float) -> tuple[Quantities, str]:
    """Also the text without them. It is in lower case."""
    found: dict[str, float | int] = {}

    def take(name: str, pattern: str, value: Callable[[re.Match[str]], float], kept: str = " ") -> None:
        nonlocal text
        if name not in found and (match := re.search(pattern, text)):
            found[name], text = value(match), text[: match.start()] + match.expand(kept) + text[match.end() :]

    def frames(match: re.Match[str]) -> float:
        count = _value(match[1]) * {"f": 1, "s": fps, "m": 60 * fps}[match[2][0]]
        if count > MAX_FRAME:
            raise FollowthroughError(f"'{match[0].strip()}' in the prompt is longer than any motion. Shorten it.")
        return count

    def count(match: re.Match[str]) -> int:
        return round(min(_value(match[1]), 1000))

    take("end", rf"\b(?:until|till|to|by) frame (-?\d+|{_SPELT})", _frame)
    take("end", r"(\bframes? -?\d+) ?(?:to|until|-) ?(\d+)", lambda match: _frame(match, 2), r"\1")
    take("start", TIMES.pattern.replace("frame ", "frames? ") + r"|\bframe (-?\d+)", _frame)
    take("delay", rf"\b(?:at|after) {_TIME}", frames)
    take("duration", DURATION.pattern, frames)
    take("degrees", rf"(?:\bby )?{_NUMBER}[ -]?(?:°|deg(?:rees?|s)?\b)", lambda match: min(_value(match[1]), 3600))
    take("degrees", rf"\b({'|'.join(_TURNS)})[ -](?:a )?(turn|circle)", lambda match: _TURNS[match[1]], r"\2")
    take("degrees", r"\b(45|90|135|180|270|360|540|720)\b(?! ?(?:times|x|m|cm|met|cen|ft|feet|st))", count)
    units = rf"(?:\bfor )?{_NUMBER}[ -]?(m|cm|ft|feet|(?:centi)?met(?:re|er)s?|yards?|units?)\b"
    take("degrees", r"\b(?:one[ -]eighty|three[ -]sixty)\b", lambda match: _value(match[0]))
    take("metres", units, lambda match: min(_value(match[1]) * _METRES[match[2][:3]], 1000))
    take("steps", rf"(?:\bfor )?(?!an? ){_NUMBER}((?: \w+)?) (?:steps?|paces?|strides?)\b", count, r"\2 ")
    take("count", rf"{_NUMBER} ?(?:more )?(?:times|x|reps)\b", count)
    take("count", r"\bx ?(\d+)\b", count)
    take("count", r"\b(once|twice|thrice)\b", lambda match: 1 + ["once", "twice", "thrice"].index(match[1]))
    take("count", r"\b(?:repeatedly|over and over|again and again|continuously|on a loop)\b", lambda _: 1000)
    plural = r"(?= (?!hands|arms|legs|feet|knees|fists|fingers)(?:[a-z-]+ )?[a-z-]+[^s\W]s\b)"
    take("count", rf"(?!an? |one ){_NUMBER}{plural}", count)
    for pattern, tempo in _TEMPOS.items():
        take("tempo", rf"\b(?:{pattern})\b", lambda _, tempo=tempo: tempo)  # type: ignore[misc]
    if side := next(filter(None, (re.search(pattern, text) for pattern in _SIDES)), None):
        found["side"] = 1 if side[1] not in ("right", None) else -1
        text = re.sub(
            f"{_SIDES[3]}|{_WITH_LIMB}",
            " ",
            text.strip(),
        )
    return Quantities(**found), re.sub(r"\b(?:left|right)wards?\b", " ", text)  # type: ignore[arg-type]


def _frame(match: re.Match[str], group: int = 0) -> int:
    value = _value(match[group or match.lastindex or 0])
    check_frame(frame := round(min(max(value, -1e18), 1e18)), "The prompt")
    return frame


def _value(text: str) -> float:
    if text.endswith(" and a half"):
        return _value(text.removesuffix(" and a half")) + 0.5
    if re.fullmatch(rf"-?(?:{_DIGITS})", text):
        return float(text.replace(",", "" if re.fullmatch(r"-?[1-9]\d{0,2}(,\d{3})+", text) else "."))
    if text in _VAGUE:
        return _VAGUE[text]
    whole, _, tenths = text.partition(" point ")
    total = 0.0
    for word in re.findall(_WORD, whole):
        value = _VALUES.get(word, math.nan)
        # "One eighty" is 180.
        total = max(total, 1) * 100 if word == "hundred" else total * (100 if 0 < total < 10 <= value else 1) + value
    return total + _VALUES.get(tenths, 0) / 10 if re.search(_WORD, whole) else 1
