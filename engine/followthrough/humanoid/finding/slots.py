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
    stored = _parsed(text, source)
    if not isinstance(stored, dict) or stored.get("format") != _FORMAT:
        raise _not_a_body_map(source, f'it lacks "format": "{_FORMAT}"')
    if type(stored.get("version")) is not int:
        raise _not_a_body_map(source, f'it lacks a whole number for its version, as in "version": {FORMAT_VERSION}')
    if stored["version"] > FORMAT_VERSION:
        raise FollowthroughError(f"The body map '{source}' comes from a newer Followthrough. Update Followthrough.")
    if not isinstance(picks := stored.get("bones"), dict):
        raise _not_a_body_map(source, 'it lacks its bones, as in "bones": {"head": "Head"}')
    if unknown := sorted(set(picks) - set(SLOTS)):
        raise FollowthroughError(f"The body map '{source}' has no slot {unknown[0][:40]!r}. Use {', '.join(SLOTS)}.")
    if misplaced := sorted(set(stored) & set(SLOTS)):
        raise FollowthroughError(f"The body map '{source}' has {misplaced[0]!r} outside \"bones\". Move it inside.")
    for slot, name in picks.items():
        if not isinstance(name, str):
            raise FollowthroughError(
                f"The body map '{source}' has {json.dumps(name)[:40]} for {slot!r}. "
                'Give a bone\'s name in double quotes, or "" for none.'
            )
    return picks


def _parsed(text: str | bytes, source: str) -> object:
    def without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
        found: dict[str, object] = {}
        for key, value in pairs:
            if key in found and found[key] != value:
                raise FollowthroughError(f"The body map '{source}' gives {key[:40]!r} twice. Remove one of them.")
            found[key] = value
        return found

    if len(text) > MAX_BYTES:
        raise _not_a_body_map(source, f"it is over {MAX_BYTES // 1024} KB")
    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        if not error.doc.strip():
            raise _not_a_body_map(source, "it is empty") from None
        raise FollowthroughError(
            f"The body map '{source}' is not valid JSON at line {error.lineno}, column {error.colno}: "
            f"{_cause(error)}. Correct that, or export it again from the Body Map panel."
        ) from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise FollowthroughError(
            f"The body map '{source}' is not UTF-8 text at line {line}. Save it as UTF-8."
        ) from None
    except (ValueError, RecursionError):
        raise _not_a_body_map(source, "it is nested too deeply, or has a number that is too long") from None


def _cause(error: json.JSONDecodeError) -> str:
    """The parser says what it expected. For the commonest slips, this says what is wrong instead."""
    before, after = error.doc[: error.pos].rstrip(), error.doc[error.pos :].lstrip()
    if not after:
        return "the text ends before its last closing brace"
    if before.endswith(",") and after.startswith(("}", "]")):
        return "a comma follows the last entry before this"
    if after.startswith(("'", "\u2018", "\u201c", "\u201e")):
        return 'a name needs straight double quotes (")'
    if after.startswith(("//", "/*", "#")):
        return "JSON has no comments"
    return error.msg[0].lower() + error.msg[1:].removesuffix(" at").removesuffix(" starting")


def _not_a_body_map(source: str, reason: str) -> FollowthroughError:
    return FollowthroughError(
        f"'{source}' is not a body map: {reason}. Correct that, or use one that was exported from the Body Map panel."
    )
