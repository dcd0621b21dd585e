"""The errors that are meant for the user, and the check of a number that is given to the engine."""

from typing import Any


class FollowthroughError(Exception):
    """Input that cannot be used. The message names the thing, the cause and the next step."""


class BackendError(FollowthroughError):
    """The request is valid but its back end failed, so another back end may succeed."""


def whole_number(value: Any, name: str) -> int:
    """As Python's own integer, which cannot overflow as NumPy's do."""
    try:
        is_whole = float(value).is_integer() and value == int(value)
    except (TypeError, ValueError):
        is_whole = False
    except OverflowError:
        raise FollowthroughError(f"{name} has hundreds of digits. Give a smaller number.") from None
    if not is_whole:
        raise FollowthroughError(f"{name} is {value!r}. Give a whole number.")
    return int(value)
