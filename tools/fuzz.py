"""Fuzz a reader with atheris: `fuzz.py bvh|body-map CORPUS [libFuzzer's options]`. A foreign error is a find."""

import sys
import warnings
from contextlib import suppress
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["followthrough"]):
    from followthrough import sample
    from followthrough.bvh import Bvh
    from followthrough.bvh.reader import from_bytes
    from followthrough.bvh.writer import to_bytes
    from followthrough.core import geometry
    from followthrough.core.errors import FollowthroughError
    from followthrough.humanoid.finding import slots
    from followthrough.humanoid.finding.skeleton import HumanoidSkeleton, pick_bones
    from followthrough.humanoid.retarget.to_body import calibrate, read_joints

_WORDS = (
    "JOINT a { OFFSET 0 0 0 }",
    "End Site { OFFSET 0 0 0 }",
    "ROOT",
    "CHANNELS 0",
    "0 0 0",
    "1e29",
    "-1e-300",
    "nan",
    ",",
    ":",
    "}",
)
_WALK = sample.walk(2)
_PICKS = pick_bones(_WALK.skeleton, _WALK.positions, geometry.Z, {})


def bvh(data: bytes) -> None:
    """What is read must also be written and read again, and be mapped or refused."""
    try:
        read = from_bytes(data, "fuzz.bvh")
    except FollowthroughError:
        return
    again = from_bytes(to_bytes(read), "again.bvh")
    assert again.skeleton.bones == read.skeleton.bones and np.allclose(again.values, read.values)
    with suppress(FollowthroughError):
        clip = HumanoidSkeleton.in_clip(read.clip()).reduce(read.clip())
        assert np.isfinite(read_joints(clip, calibrate(clip))).all()


def body_map(data: bytes) -> None:
    """Random bytes are seldom JSON, so half the inputs are taken as pairs of a slot and a bone."""
    if len(data) % 2:
        names = ("", "absent", *_WALK.skeleton.bones)
        pairs = zip(data[::2], data[1::2], strict=False)
        data = slots.to_text(
            {slots.SLOTS[slot % len(slots.SLOTS)]: names[bone % len(names)] for slot, bone in pairs}
        ).encode()
    with suppress(FollowthroughError):
        picks = slots.from_text(data, "fuzz.json")
        assert slots.from_text(slots.to_text(picks), "again.json") == picks
        clip = HumanoidSkeleton.of(_WALK.skeleton, _PICKS | picks, whole=True).reduce(_WALK)
        assert np.isfinite(read_joints(clip, calibrate(clip))).all()


def main(reader: str, corpus: str, *options: str) -> None:
    target, seed = (bvh, to_bytes(Bvh.of(_WALK))) if reader == "bvh" else (body_map, slots.to_text(_PICKS).encode())
    Path(corpus).mkdir(parents=True, exist_ok=True)
    Path(corpus, "seed").write_bytes(seed)
    Path(corpus + ".dict").write_text("".join(f'"{word}"\n' for word in _WORDS))
    warnings.simplefilter("error")
    atheris.Setup(
        [sys.argv[0], corpus, f"-artifact_prefix={corpus}-", f"-dict={corpus}.dict", "-timeout=20", *options], target
    )
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
