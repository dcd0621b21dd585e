"""Named configurations: the three that are shipped, and the papers' at their published sizes."""

from dataclasses import dataclass, replace

from ..settings import INPUTS, Diffusion, Guidance, Haar, Settings, Spec
from .plan import Plan


@dataclass(frozen=True)
class Recipe:
    """A model, and how to train it from nothing."""

    settings: Settings
    plan: Plan

    def shrunk(self) -> "Recipe":
        """With a diffusion network that trains on a CPU in minutes. Its transform, loss and sampler stay."""
        architecture = self.settings.architecture
        if not isinstance(architecture, Diffusion):
            return replace(self, plan=replace(self.plan, steps=min(self.plan.steps, _SMALL_STEPS)))
        rows = max(architecture.dct_rows // 5, 1) if architecture.transform == "dct" else 6
        small = replace(architecture, rows_per_token=rows, layers=3, width=128, feed_forward=256, heads=4, dropout=0.0)
        small = replace(small, gap_width=min(small.gap_width, 128), proposal_width=min(small.proposal_width, 128))
        plan = Plan(_SMALL_STEPS, 64, 3e-3, self.plan.weight_decay, optimiser="soap")
        return Recipe(replace(self.settings, architecture=small), plan)


_HUMANMAC = Diffusion(
    "dct", 20, "noise", rows_per_token=1, layers=8, width=512, feed_forward=1024, heads=8, dropout=0.2, noise_skip=True
)
_COMPLETION = Guidance(steps=100, blend_known=True, guided_share=1.0, switch_share=0.8)
_MOTIONWAVELET = replace(_HUMANMAC, transform="bior2.8", layers=12, width=768, feed_forward=1536)
_ALL_GUIDANCE = Guidance(steps=100, cfg=0.6, wmsg=True, tabg=1.0, blend_known=True)
_FEW_STEPS = Guidance(wmsg=True, temperature=1.4)

_SMALL_STEPS, _PAPER_STEPS, _PAPER_AVERAGE = 1_500, 400_000, 0.995


def _published(architecture: Diffusion, guidance: Guidance, rate: float, decay: float, schedule: str) -> Recipe:
    plan = Plan(_PAPER_STEPS, 64, rate, decay, rate_schedule=schedule, average=_PAPER_AVERAGE)
    return Recipe(Settings(architecture, guidance), plan)


RECIPES = {
    "wavelet": Recipe(
        Settings(
            Diffusion(gap_width=384, proposal_width=384),
            replace(_FEW_STEPS, fan_noise=0.5),
            Spec(inputs=INPUTS, contacts=True),
        ),
        Plan(100_000, 64, 1.5e-3, 0.1),
    ),
    "dct": Recipe(
        Settings(
            Diffusion("dct", rows_per_token=3, width=192, feed_forward=384), replace(_FEW_STEPS, temperature=1.25)
        ),
        Plan(14_000, 64, 2e-3, 0.1),
    ),
    "haar": Recipe(Settings(Haar(), spec=Spec(24, 10, inputs=())), Plan(1_500, 48, 2e-3, optimiser="soap")),
    "motionwavelet": _published(_MOTIONWAVELET, _ALL_GUIDANCE, 1e-4, 0.01, "motionwavelet"),
    "motionwavelet-humaneva": _published(
        replace(_MOTIONWAVELET, layers=6, feed_forward=1024),
        replace(_ALL_GUIDANCE, cfg=0.3, wmsg=False, tabg=0.0),
        1e-4,
        0.01,
        "motionwavelet-humaneva",
    ),
    "humanmac": _published(_HUMANMAC, _COMPLETION, 3e-4, 0.0, "humanmac"),
    "humanmac-humaneva": _published(replace(_HUMANMAC, dct_rows=10, layers=4), _COMPLETION, 3e-4, 0.0, "humanmac"),
    "haarmodic": Recipe(Settings(Haar(), spec=Spec(50, 10, inputs=())), Plan(80_000, 256, 3e-4, rollout=False)),
}
