"""Predict and direct humanoid motion. The names here are the package's whole public interface."""

from .api import Lock, Motion, Options, Pin
from .core.errors import FollowthroughError

__all__ = ["FollowthroughError", "Lock", "Motion", "Options", "Pin"]
