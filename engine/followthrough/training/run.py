"""What a training run is given, and the identity by which it knows its own checkpoints."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from ..bvh.reader import MAX_BYTES
from ..core.errors import FollowthroughError
from ..core.files import read_bytes
from ..models.file import ModelFile
from ..models.recipes import Stage
from ..models.settings import Settings
from .optimisation.checkpoints import RunIdentity
from .text.caption_file import Caption


@dataclass(frozen=True)
class Run:
    files: Sequence[Path]
    captions: Mapping[Path, Sequence[Caption]]
    """By file. Without any, the text input is not trained."""
    settings: Settings
    stored: ModelFile | None
    """The model to start from."""
    stages: Sequence[Stage]
    hold_out: float
    actions: bytes = b""
    """The model's own catalogue. It is fitted apart, so it is no part of the identity."""

    def identity(self, processes: int) -> RunIdentity:
        """It leaves out where the files lie, the device and how often the run saves, so that those may change."""
        written = (
            repr((number, caption.start, caption.end, caption.text)).encode()
            for number, path in enumerate(self.files)
            for caption in self.captions.get(path, ())
        )
        plan = asdict(self.stages[-1].plan)
        del plan["save_every"]
        return {
            "the clips": _hash(map(_name_and_contents, self.files)),
            "the captions": _hash(written),
            "the starting model": _hash([self.settings.to_json().encode(), self.stored.data if self.stored else b""]),
            "the networks to train": " ".join(stage.part for stage in self.stages),
            "the share held out": repr(self.hold_out),
            "the number of processes": str(processes),
            # The plans of the earlier stages follow from the last one's.
            **{f"the {name.replace('_', ' ')}": repr(value) for name, value in plan.items()},
        }


def _name_and_contents(path: Path) -> bytes:
    """The name counts too, because its words weight the labels for the text input."""
    contents = b""
    with suppress(FollowthroughError):  # Training names such a file, and skips it.
        contents = read_bytes(path, MAX_BYTES)
    return ascii(path.name).encode() + contents


def _hash(pieces: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(piece).digest() for piece in pieces)).hexdigest()
