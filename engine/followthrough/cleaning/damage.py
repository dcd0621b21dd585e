"""The kinds of damage, and words for what was found. Marks are `[frame, damage]`."""

from enum import IntEnum

from ..core import Mask
from ..core.timing import runs


class Damage(IntEnum):
    """The numbers are stored with pending variants."""

    TREMOR = 0
    WILD = 1
    FROZEN = 2
    SWAPPED = 3
    FEET = 4
    LOST = 5
    FLIPPED = 6
    ROOT = 7


LABELS = (
    "Tremor",
    "Wild frames",
    "Frozen",
    "Swapped sides",
    "Sliding or sunken feet",
    "Lost tracking",
    "Flips",
    "Wrong root",
)
_NAMED = 3  # Stretches of each kind.


def amounts(marks: Mask, fps: float) -> list[str]:
    """For each kind, how much of it there is, or ""."""
    return [
        "" if not count else str(len(runs(marks[:, kind]))) if kind == Damage.WILD else f"{count / fps:.1f} s"
        for kind, count in zip(Damage, marks.sum(0), strict=True)
    ]


def summary(marks: Mask, first_frame: int) -> str:
    """`marks[frame, damage]` has what the tests find in the capture, and then in the result."""
    found, left = marks[..., 0], marks[..., 1]
    lists = (("Mended", _listed(found & ~left, first_frame)), ("Left", _listed(left, first_frame)))
    return " ".join(f"{title}: {text}." for title, text in lists if text) or "No damage was found."


def _listed(marks: Mask, first_frame: int) -> str:
    def frames(kind: Damage) -> str:
        ends = [sorted({first_frame + run.start, first_frame + run.stop - 1}) for run in runs(marks[:, kind])]
        named = ", ".join(" to ".join(map(str, pair)) for pair in ends[:_NAMED])
        more = f" and {len(ends) - _NAMED} more" * (len(ends) > _NAMED)
        return f"frame{'s' * int(marks[:, kind].sum() > 1)} {named}{more}"

    return ", ".join(f"{LABELS[kind].lower()} ({frames(kind)})" for kind in Damage if marks[:, kind].any())
