"""What each kind of network is trained to do. An objective draws a batch and returns its loss."""

from .base import Objective
from .diffusion import MaskedObjective, NoiseObjective
from .haar import HaarObjective, RolloutObjective
from .mlps import GapObjective, ProposalObjective

__all__ = [
    "GapObjective",
    "HaarObjective",
    "MaskedObjective",
    "NoiseObjective",
    "Objective",
    "ProposalObjective",
    "RolloutObjective",
]
