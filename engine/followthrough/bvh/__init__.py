"""Read and write BVH files."""

from .content import Bvh
from .folders import bvh_files
from .reader import read_bvh
from .writer import write_bvh

__all__ = ["Bvh", "bvh_files", "read_bvh", "write_bvh"]
