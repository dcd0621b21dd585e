"""What a model file says about itself."""

import json
from dataclasses import asdict, dataclass, field

from ..errors import FollowthroughError

FORMAT_VERSION = 1
METADATA_KEY = "followthrough"


@dataclass(frozen=True)
class Architecture:
    wavelet: str = "bior2.8"
    rows_per_token: int = 5
    layers: int = 4
    width: int = 256
    heads: int = 4


@dataclass(frozen=True)
class Guidance:
    """How to sample. The names of MotionWavelet's algorithm 1 are in brackets."""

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
    """Joint and frame masks while sampling (equation 13), as well as in the condition."""
    guided_share: float = 0.9
    """TABG and the masks act in this share of the steps, from the first."""
    temperature: float = 1.0
    """The size of the starting noise. A few steps spread too little when it is 1."""


@dataclass(frozen=True)
class Settings:
    architecture: Architecture = field(default_factory=Architecture)
    guidance: Guidance = field(default_factory=Guidance)
    steps_trained: int = 0
    minutes_trained: float = 0.0

    def to_json(self) -> str:
        return json.dumps({"version": FORMAT_VERSION, **asdict(self)})

    @classmethod
    def from_json(cls, text: str | None, file_name: str) -> "Settings":
        try:
            stored = json.loads(text or "")
            if stored.pop("version") > FORMAT_VERSION:
                raise FollowthroughError(f"'{file_name}' was made by a newer Followthrough. Update Followthrough.")
            return cls(Architecture(**stored.pop("architecture")), Guidance(**stored.pop("guidance")), **stored)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise FollowthroughError(
                f"'{file_name}' is not a Followthrough model. Choose a file made by `followthrough train`."
            ) from None
