"""Which of the known actions a sentence asks for, and on which side."""

import io
import re
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import pairwise
from zipfile import BadZipFile

import numpy as np

from ...core import Floats
from ...core.errors import FollowthroughError
from ...core.files import read_bytes
from ...models.inputs import text

FILE = text.FOLDER / "actions.npz"
OTHER = "other"
"""The classifier's class for the motions that are not among the actions."""
_TERM_SIZE = 0.3
_FILLERS = {"a", "an", "the", "his", "her", "your", "their", "he", "she", "they", "person", "it", "of", "and"}
_KNOWN = 5.3  # The best logit, under which a sentence is unknown.
# A sentence's vector hardly tells left from right, so the words do. The first pattern that matches decides.
_SIDES = (
    r"\b(left|right)[- ](?:hand|arm|fist|foot|leg|knee|hook|jab|cross|side)",
    r"\b(?:the|his|her|your|their|its|my) (left|right)\b",
    r"\b(left|right)(?:wards?)?\b(?! (?:away|now|a?round|there|here))",
    r"\b((?:counter|anti)[- ]?)?clockwise",
)


@dataclass(frozen=True)
class Classifier:
    actions: np.ndarray
    terms: np.ndarray
    weights: Floats
    """`[size + term, action]`: for a sentence's vector, then for the terms that it has."""
    labels: np.ndarray
    texts: Floats
    """`[label, size]`: what the model is told for an action on one side."""

    def text_of(self, label: str) -> Floats:
        return self.texts[self.labels.tolist().index(label)].astype(np.float32)


@dataclass(frozen=True)
class Meaning:
    actions: tuple[str, ...]
    """The likeliest first."""
    side: str
    is_known: bool
    vector: Floats


@lru_cache(64)
def meaning_of(sentence: str) -> Meaning:
    known, (vector,) = classifier(), text.shipped_encoder()([sentence])
    logits = features(vector, sentence, known.terms) @ known.weights
    actions = known.actions[np.argsort(-logits)].tolist()
    is_known = bool(logits.max() > _KNOWN) and actions[0] != OTHER
    return Meaning(tuple(name for name in actions if name != OTHER), _side(sentence.lower()), is_known, vector)


@cache
def classifier() -> Classifier:
    try:
        return Classifier(**np.load(io.BytesIO(read_bytes(FILE)), allow_pickle=False))
    except (ValueError, TypeError, EOFError, BadZipFile):
        raise FollowthroughError(text.DAMAGED) from None


def terms_of(sentence: str) -> set[str]:
    """Its word stems, and each pair of them. In a vector alone, a long setting can drown the verb."""
    words = re.findall(r"[a-z0-9]+", sentence.lower())
    stems = [re.sub(r"(?<=...)(ing|ed|es|e|s|ly)$", "", word) for word in words if word not in _FILLERS]
    stems = [re.sub(r"(.)\1$", r"\1", stem) for stem in stems]
    return {*stems, *map(" ".join, pairwise(stems))}


def features(vector: Floats, sentence: str, terms: np.ndarray) -> Floats:
    return np.concatenate([vector, _TERM_SIZE * np.isin(terms, list(terms_of(sentence)))], dtype=np.float32)


def without_side(label: str) -> str:
    return label.removesuffix(" left").removesuffix(" right")


def _side(sentence: str) -> str:
    found = next(filter(None, (re.search(pattern, sentence) for pattern in _SIDES)), None)
    return "left" if found and found[1] not in ("right", None) else "right"
