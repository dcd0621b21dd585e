"""What a model is, and how it is sampled. A model file holds its own settings."""

import json
from dataclasses import asdict, dataclass, field, replace
from typing import Literal

from ..core.errors import FollowthroughError
from .schedule import SCHEDULES
from .transform import Transform

FORMAT_VERSION = 7
"""Up to version 6 there are no actions and no `has_captions`, up to 4 no `proposal_width`, up to 3 no `gap_width` or
`noise_skip`, up to 2 no `spec`, and in 1 no `fan` or `fan_noise`. The defaults give their behaviour. `file.py` brings
version 5's weights up to date."""
INPUTS = ("mask", "noise", "guide", "memory", "text", "goals")


@dataclass(frozen=True)
class Spec:
    """What a network sees: its window in frames, the frame rate, the features of a frame, and its inputs."""

    past: int = 12
    future: int = 48
    fps: int = 24
    features: str = "body"
    """The engine makes "body" features: the root's path, and the standard body's other 25 joints around it."""
    channels: int = 78
    mask_size: int = 54
    state_size: int = 390
    inputs: tuple[str, ...] = ("mask", "noise")
    """What it takes besides the past. "mask" is any set of known values, and "noise" gives it variants.
    `inputs/optional.py` has the others."""
    contacts: bool = False
    """Whether it also predicts when each foot stands."""

    @property
    def frames(self) -> int:
        return self.past + self.future

    @property
    def anchor(self) -> int:
        """The window's last past frame."""
        return self.past - 1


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
    gap_width: int = 0
    """The width of a model of differences' gap network, or 0 for none: see `inputs/gaps.py`."""
    proposal_width: int = 0
    """The same for its proposal network, which needs the guide and replaces the fan: see `inputs/proposals.py`."""
    noise_skip: bool = False
    """Whether a model of noise takes its estimate of the motion from its noisy input, by a skip connection.

    Otherwise every value of the noise must pass through the blocks, and the first sampling step magnifies their
    error 70 times.
    """

    def transform_for(self, spec: Spec) -> Transform:
        if self.transform == "dct":
            return Transform.dct(self.dct_rows, spec.frames, spec.channels)
        return Transform.wavelet(self.transform, spec.frames, spec.channels)


@dataclass(frozen=True)
class Haar:
    """A HaarMoDic network. `depth` is the number of layers in each branch of a block."""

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
    """The share of that noise for a variant that has a proposal or a direction of the fan."""
    text_cfg: float = 3.0
    """Classifier-free guidance on the text alone, if there is one."""


@dataclass(frozen=True)
class Settings:
    architecture: Diffusion | Haar = field(default_factory=Diffusion)
    guidance: Guidance = field(default_factory=Guidance)
    spec: Spec = field(default_factory=Spec)
    steps_trained: int = 0
    minutes_trained: float = 0.0
    has_captions: bool = False
    """Whether its text input has learnt a user's own sentences."""

    def to_json(self) -> str:
        return json.dumps({"version": FORMAT_VERSION, "kind": type(self.architecture).__name__.lower(), **asdict(self)})

    @classmethod
    def from_json(cls, text: str, file_name: str) -> "Settings":
        try:
            stored = json.loads(text)
            if (version := stored.pop("version")) > FORMAT_VERSION:
                raise FollowthroughError(f"'{file_name}' was made by a newer Followthrough. Update Followthrough.")
            kind, sizes = stored.pop("kind"), stored.pop("architecture")
            spec = Spec(**stored.pop("spec")) if version > 2 else Spec()
            if version <= 2 and kind == "haar":
                spec = Spec(sizes.pop("past"), sizes.pop("future"), inputs=())
            spec = replace(spec, inputs=tuple(spec.inputs))
            architecture = {"diffusion": Diffusion, "haar": Haar}[kind](**sizes)
            is_sound = all(type(size) is int and 1 < size <= 1000 for size in (spec.past, spec.future, spec.fps))
            if (
                is_sound
                and set(spec.inputs) <= set(INPUTS)
                and getattr(architecture, "schedule", "cosine") in SCHEDULES
            ):
                return cls(architecture, Guidance(**stored.pop("guidance")), spec, **stored)
        except (ValueError, KeyError, TypeError, AttributeError):
            pass
        raise FollowthroughError(
            f"'{file_name}' is not a Followthrough model. Choose a file made by `followthrough train`."
        )
