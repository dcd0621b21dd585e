"""Write a BVH file."""

from collections.abc import Iterator
from pathlib import Path

from ..core import Floats
from ..core.files import write_whole
from .content import Bvh
from .rows import Rows

_CHUNK_VALUES = 100_000


def write_bvh(bvh: Bvh, path: Path) -> None:
    write_whole(path, to_bytes(bvh))


def to_bytes(bvh: Bvh) -> bytes:
    return b"".join(to_chunks(bvh, Rows((bvh.values,))))


def to_chunks(bvh: Bvh, rows: Rows) -> Iterator[bytes]:
    """The file, with these frames in place of its own."""

    def numbers(values: Floats) -> str:
        return " ".join(["%.10g"] * len(values)) % tuple((values + 0.0).tolist())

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
    lines += ["MOTION", f"Frames: {len(rows)}", f"Frame Time: {bvh.frame_time!r}", ""]
    yield "\n".join(lines).encode("utf-8", "surrogateescape")
    for chunk in rows.chunks(_CHUNK_VALUES // bvh.values.shape[1] + 1):
        yield "\n".join([*map(numbers, chunk), ""]).encode()
