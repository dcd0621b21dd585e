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


LABELS = ("Tremor", "Wild frames", "Frozen", "Swapped sides", "Sliding or sunken feet")


def amounts(marks: Mask, fps: float) -> list[str]:
    """For each kind, how much of it there is, or ""."""
    return [
        "" if not count else str(len(runs(marks[:, kind]))) if kind == Damage.WILD else f"{count / fps:.1f} s"
        for kind, count in zip(Damage, marks.sum(0), strict=True)
    ]


def summary(marks: Mask, fps: float) -> str:
    found = [f"{label.lower()} ({amount})" for label, amount in zip(LABELS, amounts(marks, fps), strict=True) if amount]
    return f"Mended: {', '.join(found)}." if found else "No damage was found."
