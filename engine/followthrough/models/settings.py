"""What a model is, and how it is sampled. A model file holds its own settings."""

import json
from dataclasses import asdict, dataclass, field
from typing import Literal

from ..core.errors import FollowthroughError
from .schedule import SCHEDULES
from .transform import Transform

FORMAT_VERSION = 2
"""Version 1 lacks `fan` and `fan_noise`, whose defaults give its behaviour."""


@dataclass(frozen=True)
class Layout:
    """The sizes of what a network sees. The last two describe the known values to a model of differences."""

    past: int
    frames: int
    channels: int
    mask_size: int = 0
    state_size: int = 0


@dataclass(frozen=True)
class Diffusion:
    """A TransLinear network and its noising process."""

    transform: str = "bior2.8"
    """A wavelet that PyWavelets knows, or "dct"."""
    dct_rows: int = 30
    predicts: Literal["difference", "noise"] = "difference"
    """The clean difference from a fill, given a mask; or the noise in the motion, given the past, as in the papers."""
    schedule: str = "cosine"
    rows_per_token: int = 5
    layers: int = 4
    width: int = 256
    feed_forward: int = 512
    heads: int = 4
    dropout: float = 0.0
    fan: bool = False
    """Whether a model of differences also takes a direction: see `fan.py`."""

    def transform_for(self, layout: Layout) -> Transform:
        if self.transform == "dct":
            return Transform.dct(self.dct_rows, layout.frames, layout.channels)
        return Transform.wavelet(self.transform, layout.frames, layout.channels)


@dataclass(frozen=True)
class Haar:
    """A HaarMoDic network. `depth` is the number of layers in each branch of a block."""

    past: int = 50
    future: int = 10
    blocks: int = 4
    depth: int = 3


@dataclass(frozen=True)
class Guidance:
    """How to sample a diffusion model. The names of MotionWavelet's algorithm 1 are in brackets."""

    steps: int = 4
    cfg: float = 1.0
    """Classifier-free guidance (w). 1 is the conditional prediction alone."""
    wmsg: bool = False
    tabg: float = 0.0
    """Temporal attention-based guidance (s). It acts on the unconditional prediction, so needs `cfg` other than 1."""
    tabg_noise: float = 2.5
    """(sigma)"""
    tabg_threshold: float = 1.0
    """(phi) A row that gets the average attention scores 1."""
    blend_known: bool = False
    """Joint and frame masks while sampling: MotionWavelet's equation 13, and HumanMAC's DCT-Completion."""
    guided_share: float = 0.9
    """TABG and the masks act in this share of the steps, from the first."""
    switch_share: float = 0.9
    """The same, for motion that leads to a target."""
    temperature: float = 1.0
    """The size of the starting noise. A few steps spread too little when it is 1."""
    fan_noise: float = 1.0
    """The share of that noise for a variant that has a direction of the fan."""


@dataclass(frozen=True)
class Settings:
    architecture: Diffusion | Haar = field(default_factory=Diffusion)
    guidance: Guidance = field(default_factory=Guidance)
    steps_trained: int = 0
    minutes_trained: float = 0.0

    def to_json(self) -> str:
        return json.dumps({"version": FORMAT_VERSION, "kind": type(self.architecture).__name__.lower(), **asdict(self)})

    @classmethod
    def from_json(cls, text: str, file_name: str) -> "Settings":
        try:
            stored = json.loads(text)
            if stored.pop("version") > FORMAT_VERSION:
                raise FollowthroughError(f"'{file_name}' was made by a newer Followthrough. Update Followthrough.")
            architecture = {"diffusion": Diffusion, "haar": Haar}[stored.pop("kind")](**stored.pop("architecture"))
            if getattr(architecture, "schedule", "cosine") in SCHEDULES:
                return cls(architecture, Guidance(**stored.pop("guidance")), **stored)
        except (ValueError, KeyError, TypeError, AttributeError):
            pass
        raise FollowthroughError(
            f"'{file_name}' is not a Followthrough model. Choose a file made by `followthrough train`."
        )
