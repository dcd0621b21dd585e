"""Write a BVH file."""

from pathlib import Path

from ..core import Floats
from ..core.files import write_whole
from .content import Bvh


def write_bvh(bvh: Bvh, path: Path) -> None:
    write_whole(path, to_bytes(bvh))


def to_bytes(bvh: Bvh) -> bytes:
    def numbers(values: Floats) -> str:
        return " ".join(f"{value + 0.0:.10g}" for value in values.tolist())

    def close_down_to(parent: int) -> None:
        while open_bones and open_bones[-1] != parent:
            bone = open_bones.pop()
            indent = "\t" * len(open_bones)
            if bone in bvh.end_sites:
                end_site = ("End Site", "{", f"\tOFFSET {numbers(bvh.end_sites[bone])}", "}")
                lines.extend(f"{indent}\t{line}" for line in end_site)
            lines.append(indent + "}")

    lines = ["HIERARCHY"]
    open_bones: list[int] = []
    for bone, (name, parent) in enumerate(zip(bvh.skeleton.bones, bvh.skeleton.parents, strict=True)):
        close_down_to(parent)
        channels = " ".join([str(len(bvh.channels[bone])), *map(str.capitalize, bvh.channels[bone])])
        title = f"{'ROOT' if parent < 0 else 'JOINT'} {name}"
        block = (title, "{", f"\tOFFSET {numbers(bvh.offsets[bone])}", f"\tCHANNELS {channels}")
        lines.extend("\t" * len(open_bones) + line for line in block)
        open_bones.append(bone)
    close_down_to(-1)
    lines += ["MOTION", f"Frames: {len(bvh.values)}", f"Frame Time: {bvh.frame_time!r}", *map(numbers, bvh.values), ""]
    return "\n".join(lines).encode("utf-8", "surrogateescape")
