"""The one error that is meant for the user."""


class FollowthroughError(Exception):
    """Input that cannot be used. The message names the thing, the cause and the next step."""
