"""Naming conventions for the bones of a limb, and a reader of bone names."""

import re
import unicodedata

# Each convention names a limb's upper, lower and end bone. Whole limbs are matched, because one
# word means different bones in different conventions: a "shoulder" is a collar bone or an upper arm.
LEGS = (
    ("upleg", "leg", "foot"),  # Mixamo, MotionBuilder, CMU
    ("upperleg", "lowerleg", "foot"),  # Unity, VRM, MakeHuman
    ("thigh", "calf", "foot"),  # Unreal, Biped, Character Creator
    ("thigh", "shin", "foot"),  # Rigify, Daz, Poser, Rokoko
    ("thighbend", "shin", "foot"),  # Daz Genesis 3 and 8
    ("hip", "knee", "ankle"),  # SMPL, Xsens, BioVision
    ("hip", "knee", "foot"),
    ("femur", "tibia", "foot"),  # Acclaim
    ("upleg", "lowleg", "foot"),
    ("leg", "knee", "ankle"),  # MMD
)
ARMS = (
    ("arm", "forearm", "hand"),  # Mixamo, MotionBuilder, CMU
    ("upperarm", "lowerarm", "hand"),  # Unity, VRM, Unreal
    ("upperarm", "lowerarm", "wrist"),  # MakeHuman
    ("upperarm", "forearm", "hand"),  # Rigify, Biped, Character Creator
    ("shldr", "forearm", "hand"),  # Daz, Poser
    ("shldrbend", "forearmbend", "hand"),  # Daz Genesis 3 and 8
    ("shoulder", "elbow", "wrist"),  # SMPL, Xsens, BioVision
    ("shoulder", "elbow", "hand"),
    ("humerus", "radius", "wrist"),  # Acclaim
    ("uparm", "lowarm", "hand"),
    ("arm", "elbow", "wrist"),  # MMD
)

_SIDES = {"l": "left", "left": "left", "r": "right", "right": "right"}
_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_STEMS = {stem for limb in LEGS + ARMS for stem in limb} | {"head"}
_JAPANESE = {"左": "left ", "右": "right ", "足首": "ankle", "手首": "wrist", "ひざ": "knee", "ひじ": "elbow"}
_JAPANESE |= {"足": "leg", "腕": "arm", "頭": "head", "捩": " twist", "先": " tip"}
_HELPERS = {"twist", "roll", "helper", "corrective", "share", "dummy"}


def read_name(name: str) -> tuple[str, str]:
    """A bone's side ("left", "right" or "") and known stem (or ""), whatever its prefix and style."""
    words = _words(name)
    side = next((_SIDES[word] for word in words if word in _SIDES), "")
    words = [word for word in words if word not in _SIDES]
    for first in range(len(words)):
        stem = "".join(words[first:])
        if stem in _STEMS:
            return side, stem
        for prefix, glued_side in _SIDES.items():
            if not side and stem.startswith(prefix) and stem[len(prefix) :] in _STEMS:
                return glued_side, stem[len(prefix) :]
    return side, ""


def is_helper(name: str) -> bool:
    """Whether the name is that of a bone that only shapes the skin."""
    return any(word in _HELPERS or word.endswith("twist") for word in _words(name))


def is_control(name: str) -> bool:
    return bool({"ik", "pole", "target"} & set(_words(name)))


def _words(name: str) -> list[str]:
    name = re.split(r"[:|]", unicodedata.normalize("NFKC", name))[-1]
    name = re.sub("|".join(_JAPANESE), lambda found: _JAPANESE[found[0]], name)
    return [word.lower() for word in _WORDS.findall(name)]
