"""The Body Map as the animator sees it: a bone's name in each slot. Its text form is a stored format."""

import json

from ...core.errors import FollowthroughError

FORMAT_VERSION = 1
MAX_BYTES = 1 << 16
_FORMAT = "followthrough-body-map"

SIDES = ("left", "right")
COLLARS = tuple(f"{side}_collar" for side in SIDES)
LIMBS = tuple(
    tuple(f"{side}_{word}" for word in words)
    for words in (("thigh", "shin", "foot"), ("upper_arm", "forearm", "hand"))
    for side in SIDES
)
"""Each limb's three slots: left leg, right leg, left arm, right arm."""
SLOTS = ("hips", "chest", "head", COLLARS[0], *LIMBS[2], COLLARS[1], *LIMBS[3], *LIMBS[0], *LIMBS[1])
OPTIONAL = ("head", *COLLARS, *(limb[2] for limb in LIMBS))
"""A rig may lack these. A missing head, hand or foot is replaced by the tail of the bone before it."""

Picks = dict[str, str]
"""A bone's name by slot; "" says that the rig has no such bone."""


def label(slot: str) -> str:
    return slot.replace("_", " ")


def to_text(picks: Picks) -> str:
    return json.dumps({"format": _FORMAT, "version": FORMAT_VERSION, "bones": picks}, indent=2) + "\n"


def from_text(text: str | bytes, source: str) -> Picks:
    """`source` names the text's file or rig in messages."""
    foreign = FollowthroughError(f"'{source}' is not a body map. Use one that was exported from the Body Map panel.")
    try:
        stored = json.loads(text) if len(text) <= MAX_BYTES else None
    except (ValueError, RecursionError):
        raise foreign from None
    if not isinstance(stored, dict) or stored.get("format") != _FORMAT or type(stored.get("version")) is not int:
        raise foreign
    if stored["version"] > FORMAT_VERSION:
        raise FollowthroughError(f"The body map '{source}' comes from a newer Followthrough. Update Followthrough.")
    picks = stored.get("bones")
    if not isinstance(picks, dict) or not all(isinstance(name, str) for name in picks.values()):
        raise foreign
    if unknown := sorted(set(picks) - set(SLOTS)):
        raise FollowthroughError(f"The body map '{source}' has no slot {unknown[0][:40]!r}. Use {', '.join(SLOTS)}.")
    return picks
