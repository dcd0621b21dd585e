"""Which entry of the catalogue some words name.

Words are compared one by one with those of each entry's phrasings, by their stems and by fixed vectors. That is quick
enough for the panel to do as it draws, shows which words were not followed, and needs no training for a new name.
"""

import difflib
import io
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from zipfile import BadZipFile

import numpy as np

from ..analysis.posture import Posture
from ..core import Floats
from ..core.errors import FollowthroughError
from ..core.files import read_bytes
from ..core.geometry import unit
from .catalogue import DAMAGED, FILE, Catalogue, Kind

VECTORS = FILE.with_name("words.npz")
FILLERS = frozenset(
    [
        "a",
        "an",
        "the",
        "his",
        "her",
        "your",
        "their",
        "he",
        "she",
        "they",
        "it",
        "its",
        "of",
        "and",
        "to",
        "s",
        "is",
        "are",
        "be",
        "was",
        "my",
        "him",
        "them",
        "himself",
        "herself",
        "themselves",
        "i",
        "we",
        "you",
        "person",
        "someone",
        "somebody",
        "character",
        "figure",
        "man",
        "woman",
        "guy",
        "girl",
        "boy",
        "lady",
        "please",
        "make",
        "makes",
        "let",
        "have",
        "has",
        "should",
        "will",
        "does",
        "do",
        "doing",
        "did",
        "just",
        "now",
        "that",
        "this",
        "who",
        "very",
        "really",
        "quite",
        "little",
        "bit",
        "some",
        "left",
        "right",
        "like",
        "if",
    ]
)
"""They say nothing of the action. Sides are read apart."""
SMALL_WORDS = frozenset(
    [
        "in",
        "on",
        "at",
        "with",
        "for",
        "from",
        "into",
        "onto",
        "by",
        "as",
        "over",
        "up",
        "out",
        "off",
        "about",
        "along",
        "around",
        "toward",
        "towards",
    ]
)
_WEIGHTS = np.array([8.3, 5.65, 0.71, 7.13, 0.47, 1.56, -3.11])
"""Fitted to `catalogue/validation.csv` by softmax regression. They weigh the best phrasing's F-score, the share of the
words that the entry knows, naive Bayes, the cosine of the mean vectors, the entry's name among the words, the logarithm
of its number of phrasings, and being unknown."""
_UNRELATED, _RELATED = 0.25, 0.45  # The cosine of two words that have nothing in common, and a likeness that counts.
_PERSON = re.compile(r"\b(?:man|woman|guy|girl|boy|lady)\b")  # A "tin man" without that word is no manner.
_LOOSE_FIT, _MARGIN = 0.6, 2.0  # A match is doubtful under this fit, or if being unknown scores within this much of it.
_SIDED = 3.0  # The score that an action with a side gains when the words give one.
_LATER_WORDS = 0.85  # The verb comes early, and the setting late.


@dataclass(frozen=True)
class Match:
    name: str
    """Empty if the words ask for something that the catalogue lacks."""
    score: float
    fit: float
    """From 0 to 1: how well the words and the entry's nearest phrasing cover each other."""
    strangers: tuple[str, ...]
    """The words that have nothing to do with the entry."""
    nearest: tuple[str, ...]
    is_doubtful: bool = False


def words_of(text: str) -> list[str]:
    plain = unicodedata.normalize("NFD", text.casefold())
    return [word for word in re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f]", "", plain)) if word not in FILLERS]


@cache
def stem(word: str) -> str:
    """A doubled consonant goes only with an ending, so that "putt" is not "put"."""
    return re.sub(r"(?<=...)(?:(?<=([^ls]))\1(?=ing$|ed$))?(?:ing|ed|es|e|(?<!s)s|ly)$", "", word)


class _Lexicon:
    def __init__(self) -> None:
        try:
            arrays = np.load(io.BytesIO(read_bytes(VECTORS)), allow_pickle=False)
            words, self._vectors = arrays["words"].tobytes().decode().split(), arrays["vectors"]
            self.unknown = arrays["unknown"].tobytes().decode().splitlines()
        except (ValueError, KeyError, EOFError, BadZipFile):
            raise FollowthroughError(DAMAGED) from None
        self._rows = {word: row for row, word in enumerate(words)}

    def row_of(self, word: str) -> int | None:
        forms = (word, *(stem(word) + ending for ending in ("", "e", "ing", "ed", "s", stem(word)[-1])))
        return next((self._rows[form] for form in forms if form in self._rows), None)

    def vectors(self, words: Sequence[str]) -> Floats:
        rows = [self.row_of(word) for word in words]
        return unit(self._vectors[[row or 0 for row in rows]].astype(np.float32) * [[row is not None] for row in rows])


_lexicon = cache(_Lexicon)


class Matcher:
    def __init__(self, phrasings: Mapping[str, Sequence[str]]) -> None:
        """By name. The last are under an empty name, for all that is unknown."""
        groups = [[own for way in ways if (own := words_of(way))] or [["_"]] for ways in phrasings.values()]
        ways, self.names = [way for group in groups for way in group], list(phrasings)
        self._words = {word: at for at, word in enumerate(dict.fromkeys(word for way in ways for word in way))}
        self._stems, self._vectors = np.array([stem(word) for word in self._words]), _lexicon().vectors([*self._words])
        self._flat, self._sizes = np.array([self._words[word] for way in ways for word in way]), [*map(len, groups)]
        lengths = [len(way) for way in ways]
        self._ways, self._entries = (np.cumsum([0, *counts[:-1]]) for counts in (lengths, self._sizes))
        owners, stems = np.arange(len(groups)).repeat(self._sizes).repeat(lengths), self._stems[self._flat].tolist()
        spread = np.unique([own for own, _ in set(zip(stems, owners.tolist(), strict=True))], return_counts=True)
        self._spread = dict(zip(*(column.tolist() for column in spread), strict=True))
        self._rarity = np.array([self._rarity_of(word) for word in self._words])[self._flat]
        means = unit(np.add.reduceat(self._vectors[self._flat] * self._rarity[:, None].astype(np.float32), self._ways))
        self._means, self._name_stems = unit(np.add.reduceat(means, self._entries)), [*map(_stems, self.names)]

    def _rarity_of(self, word: str) -> float:
        return float(np.log((len(self.names) + 1) / (self._spread.get(stem(word), 1) + 1)))

    def corrected(self, word: str) -> str:
        """A word that is in no dictionary is taken for a slip of the finger."""
        if len(word) < 4 or stem(word) in self._spread or _lexicon().row_of(word) is not None:
            return word
        return [*difflib.get_close_matches(word, self._words, 1, 0.83), word][0]

    def features(self, words: Sequence[str]) -> tuple[Floats, Floats]:
        """`[feature, entry]`, as `_WEIGHTS` lists them, and `[word, entry]`: how well each knows each word."""
        vectors, rarity = _lexicon().vectors(words), np.array([self._rarity_of(word) for word in words])
        alike = np.maximum(np.einsum("wi,vi->wv", vectors, self._vectors), [self._stems == stem(one) for one in words])
        alike = ((alike - _UNRELATED) / (1 - _UNRELATED)).clip(0, 1)[:, self._flat]
        shares = rarity * _LATER_WORDS ** np.arange(len(words))
        shares, found = shares / shares.sum(), np.maximum.reduceat(alike, self._ways, 1)
        recall = np.add.reduceat(alike.max(0) * self._rarity, self._ways) / np.add.reduceat(self._rarity, self._ways)
        fits = np.maximum.reduceat(2 * recall * (shares @ found) / (recall + shares @ found + 1e-9), self._entries)
        known = np.maximum.reduceat(found, self._entries, 1)
        uses = np.add.reduceat(alike**3, self._ways[self._entries], 1) / np.minimum(self._sizes, 120)
        bayes = rarity @ np.log(uses / (uses.sum(1, keepdims=True) + 0.02) + 0.003) / rarity.sum()
        stems = [stem(word) for word in words]
        named = [
            _LATER_WORDS ** stems.index(own[0]) if own and set(own) <= set(stems) else 0 for own in self._name_stems
        ]
        others = [self._means @ unit(rarity @ vectors), named, np.log(self._sizes), [not name for name in self.names]]
        return np.array([fits, shares @ known, bayes, *others]), known

    def match(self, words: Sequence[str], bonuses: Floats | float = 0) -> Match:
        features, known = self.features(words)
        scores, fits = _WEIGHTS @ features + bonuses, features[0]
        order = np.argsort(-scores)
        best, nearest = order[0], tuple(self.names[at] for at in order[:4] if self.names[at])[:3]
        is_doubtful = bool(fits[best] < _LOOSE_FIT or scores[best] < scores[-1] + _MARGIN)
        is_known = fits[best] > 0.3 and known[:, best].max() > 0.6
        strangers = tuple(word for word, likeness in zip(words, known[:, best], strict=True) if likeness < _RELATED)
        return Match(
            self.names[best] * bool(is_known), float(scores[best]), float(fits[best]), strangers, nearest, is_doubtful
        )


class Vocabulary:
    """The words of a catalogue."""

    def __init__(self, catalogue: Catalogue) -> None:
        entries = catalogue.entries.values()
        actions = {one.name: one.phrasings for one in entries if one.kind != Kind.MANNER}
        self._matcher = Matcher({**actions, "": _lexicon().unknown})
        self._sided = np.array([*(catalogue[name].has_side or catalogue[name].is_gait for name in actions), True])
        self._names = {_stems(name): name for name in actions if not {"left", "right"} & set(name.split())}
        manners = [(way, one.name) for one in entries if one.kind == Kind.MANNER for way in one.phrasings]
        manners = [(way, name) for way, name in manners if len(words_of(way)) > 1 or not _PERSON.search(way)]
        self._manners = {_forms(words_of(way)): name for way, name in manners}
        single = [(own[0], name) for way, name in manners if len(own := words_of(way)) == 1]
        self._single, self._vectors = [name for _, name in single], _lexicon().vectors([word for word, _ in single])
        self.match, self._catalogue = lru_cache(256)(self._match), catalogue

    def words(self, text: str) -> tuple[str, ...]:
        return tuple(
            word if _forms([word]) in self._manners else self._matcher.corrected(word) for word in words_of(text)
        )

    def _match(self, words: tuple[str, ...], has_side: bool = False) -> Match:
        if name := self._names.get(tuple(map(stem, words))):
            return Match(name, np.inf, 1, (), ())
        return self._matcher.match(words, _SIDED * has_side * self._sided) if words else Match("", 0, 0, (), ())

    def manners_in(self, words: tuple[str, ...]) -> list[tuple[slice, str]]:
        """The longest first."""
        stems, found = _forms(words), list[tuple[slice, str]]()
        for size in range(min(len(words), 5), 0, -1):
            for at in range(len(words) - size + 1):
                is_free = all(at >= span.stop or at + size <= span.start for span, _ in found)
                if is_free and (name := self._manners.get(stems[at : at + size])):
                    found.append((slice(at, at + size), name))
        return found

    def is_named(self, name: str, words: tuple[str, ...], manners: list[tuple[slice, str]]) -> bool:
        """Whether the words of these manners are all in an action's own phrasings."""
        own = {word for way in self._catalogue[name].phrasings for word in _stems(way)}
        return all(stem(word) in own and not word.endswith("ly") for span, _ in manners for word in words[span])

    def go_together(self, *names: str) -> bool:
        """Whether one is a gesture, and the other a way to travel, stand or sit that leaves the arms free."""
        if not all(names):
            return False
        legs, gesture = sorted((self._catalogue[name] for name in names), key=lambda one: one.is_gesture)
        is_held = legs.primitives[0].end != Posture.STANDING or (legs.kind == Kind.LOOP and legs.group == "Idles")
        return gesture.is_gesture and not legs.is_gesture and (legs.is_gait or is_held)

    def manner_like(self, word: str) -> str:
        """That of a word which no phrasing has, or an empty name."""
        alike = self._vectors @ _lexicon().vectors([word])[0]
        return self._single[alike.argmax()] * bool(alike.max() > 0.7)


def _forms(words: Sequence[str]) -> tuple[str, ...]:
    """Manners need more than stems: "crossly" and "guarded" are manners, and "cross" and "guard" are not."""
    return tuple(word if word.endswith(("ly", "ed")) else stem(word) for word in words)


def _stems(text: str) -> tuple[str, ...]:
    return tuple(map(stem, words_of(text)))


vocabulary_of = lru_cache(4)(Vocabulary)
