"""The public Python interface: every control, on BVH motion. Frames count from 0."""

from .motion import Lock, Motion, Options, Pin, controls_of, damage_of, positions_of, write_all

__all__ = ["Lock", "Motion", "Options", "Pin", "controls_of", "damage_of", "positions_of", "write_all"]
