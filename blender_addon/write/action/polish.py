"""The animator's edits to a variant's keys, which stay when the variant is made again."""

from typing import NamedTuple

import numpy as np

from followthrough.core import Mask

from ...data.curves import AUTO_CLAMPED
from ...data.key_arrays import Keys, merged
from .keys import matches


class Polish(NamedTuple):
    """Of one curve."""

    placed: Keys
    """Keys that were added or moved."""
    styled: Keys
    """Keys with other handles or interpolation. Their values are still the variant's."""
    removed: Keys

    def applied(self, new: Keys) -> Keys:
        """A variant's keys with these edits."""
        at, is_found = matches(self.styled, new["co"][:, 0])
        styled = self.styled[is_found]
        rise = new["co"][at[is_found], 1] - styled["co"][:, 1]
        for name in ("handle_left", "handle_right"):
            styled[name][:, 1] += rise
        styled["co"][:, 1] = new["co"][at[is_found], 1]
        is_edited = matches(new, merged(*self)["co"][:, 0])[1]
        return merged(new[~is_edited], self.placed, styled)


def differs(keys: Keys, written: Keys) -> Mask:
    """`[curve]`: whether the keys in a range are not those that were written there."""
    if keys.shape != written.shape:
        return np.ones(keys.shape[:-1], bool)
    is_other = (keys["co"] != written["co"]).any(-1) | (keys["interpolation"] != written["interpolation"])
    return (is_other | _has_handles(keys)).any(-1)


def polish_of(keys: Keys, written: Keys) -> Polish:
    at, is_found = matches(keys, written["co"][:, 0])
    is_placed = ~is_found | (keys["co"] != written["co"][at]).any(1)
    is_styled = ~is_placed & (_has_handles(keys) | (keys["interpolation"] != written["interpolation"][at]))
    removed = np.zeros(len(written), keys.dtype)
    removed["co"] = written["co"]
    return Polish(keys[is_placed], keys[is_styled], np.delete(removed, at[is_found]))


def _has_handles(keys: Keys) -> Mask:
    """Moving a handle changes its type."""
    return (keys["handle_left_type"] != AUTO_CLAMPED) | (keys["handle_right_type"] != AUTO_CLAMPED)
