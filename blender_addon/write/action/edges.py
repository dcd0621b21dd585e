"""Undo what was done to the keys beside new ones, as far as the animator has not changed it since."""

import numpy as np

from followthrough.core import Floats

from ...data import curves
from ...data.key_arrays import Keys
from . import keys

_HANDLES = ("handle_left", "handle_right")
_HANDLE_TYPES = ("handle_left_type", "handle_right_type")


def restored(kept: Keys, freed: Keys, added: Keys, is_edited: bool) -> tuple[Keys, bool]:
    """The arguments are as in `Replacement`. Also returns whether an edit calls for new automatic handles."""
    kept = kept.copy()
    for was, became in freed.reshape(-1, 2):
        if (at := _find(kept, became)) is not None:
            _restore_handles(kept[at], was, became)
            if is_edited and was["handle_left_type"] == curves.AUTO_CLAMPED:
                _make_inserted_automatic(kept, became)
            is_edited |= (kept["co"][at] != was["co"]).any()
    return _without_added(kept, added), is_edited


def _restore_handles(key: np.void, was: np.void, became: np.void) -> None:
    """Unless the animator has shaped them. A handle that is only shorter was cut by Blender for a key beside it."""
    if not _has_handles_of(key, became):
        return
    for name, kind in zip(_HANDLES, _HANDLE_TYPES, strict=True):
        shift, key[kind] = key[name] - became[name], was[kind]
        if not shift.any() or _is_near(shift, key["co"] - became["co"], key):
            key[name] = was[name] + shift


def _make_inserted_automatic(kept: Keys, freed: np.void) -> None:
    """Between free keys, Blender gives a new one aligned handles that reach a third of the way to its neighbours."""
    times = kept["co"][:, 0]
    first, last = (freed["co"][0] + 3 * (freed[name][0] - freed["co"][0]) for name in _HANDLES)
    is_new = (times > first + curves.SAME_FRAME) & (times < last - curves.SAME_FRAME)
    for key in (kept[at] for at in np.flatnonzero(is_new & (kept["handle_left_type"] == curves.ALIGNED))):
        ends = [3 * key[name][0] - 2 * key["co"][0] for name in _HANDLES]
        if all(np.abs(times - end).min() < curves.SAME_FRAME for end in ends):
            key["handle_left_type"] = key["handle_right_type"] = curves.AUTO_CLAMPED


def _has_handles_of(key: np.void, other: np.void) -> bool:
    """Of the same types and slopes. Blender's tools move a key's handles with it, and a script may leave them."""
    for name, kind in zip(_HANDLES, _HANDLE_TYPES, strict=True):
        arm, own = other[name] - other["co"], key[name] - key["co"]
        is_shorter = _is_near(own, arm * min(own[0] / (arm[0] or 1), 1), key)
        if key[kind] != other[kind] or not (key[kind] != curves.FREE or is_shorter or (key[name] == other[name]).all()):
            return False
    return True


def _is_near(first: Floats, second: Floats, key: np.void) -> bool:
    return bool((np.abs(first - second) < 1e-4 + 1e-6 * np.abs(key["co"])).all())


def _find(kept: Keys, key: np.void) -> int | None:
    """The index of a key whose value or time may have been edited. Its free handles tell one that was moved."""
    here = np.flatnonzero(np.abs(kept["co"][:, 0] - key["co"][0]) <= curves.SAME_FRAME).tolist()
    is_alike = (kept["co"][:, 1] == key["co"][1]) & (kept["handle_left_type"] == curves.FREE)
    candidates = here + np.flatnonzero(is_alike).tolist()
    return next((at for at in candidates if _has_handles_of(kept[at], key)), here[0] if here else None)


def _without_added(kept: Keys, added: Keys) -> Keys:
    """An added key that the animator has given a value becomes one of theirs."""
    if not len(added):
        return kept
    at, is_found = keys.matches(kept, added["co"][:, 0])
    is_ours = is_found & (kept["co"][:, 1] == added["co"][at, 1])
    for key in np.delete(added, at[is_ours]):
        if (index := _find(kept, key)) is None or is_ours[index]:
            continue
        is_ours[index] = (own := kept[index])["co"][1] == key["co"][1]
        own["type"] = curves.KEYFRAME if own["type"] == curves.GENERATED else own["type"]
        if _has_handles_of(own, key):
            own["handle_left_type"] = own["handle_right_type"] = curves.AUTO_CLAMPED
    return kept[~is_ours]
