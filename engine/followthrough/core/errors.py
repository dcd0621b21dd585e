"""The errors that are meant for the user."""


class FollowthroughError(Exception):
    """Input that cannot be used. The message names the thing, the cause and the next step."""


class BackendError(FollowthroughError):
    """The request is valid but its back end failed, so another back end may succeed."""
