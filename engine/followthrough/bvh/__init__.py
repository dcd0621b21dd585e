"""Read and write BVH files."""

from .content import Bvh
from .reader import bvh_files, read_bvh
from .writer import write_bvh

__all__ = ["Bvh", "bvh_files", "read_bvh", "write_bvh"]
