"""Naming conventions for the bones of a limb, and a reader of bone names."""

import re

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
    ("leg", "knee", "ankle"),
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
    ("arm", "elbow", "wrist"),
)

_SIDES = {"l": "left", "left": "left", "r": "right", "right": "right"}
_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_STEMS = {stem for limb in LEGS + ARMS for stem in limb} | {"head"}


def read_name(name: str) -> tuple[str, str]:
    """A bone's side ("left", "right" or "") and known stem (or ""), whatever its prefix and style."""
    words = [word.lower() for word in _WORDS.findall(re.split(r"[:|]", name)[-1])]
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
