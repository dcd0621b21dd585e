"""Named configurations: the three that are shipped, and the papers' at their published sizes."""

from dataclasses import dataclass, replace

from .settings import INPUTS, Diffusion, Guidance, Haar, Settings, Spec


@dataclass(frozen=True)
class Recipe:
    """A model, and how to train it from nothing."""

    settings: Settings
    steps: int
    learning_rate: float
    batch: int = 64
    weight_decay: float = 0.0


_HUMANMAC = Diffusion(
    "dct", 20, "noise", rows_per_token=1, layers=8, width=512, feed_forward=1024, heads=8, dropout=0.2
)
_COMPLETION = Guidance(steps=100, blend_known=True, guided_share=1.0, switch_share=0.8)
_MOTIONWAVELET = replace(_HUMANMAC, transform="bior2.8", layers=12, width=768, feed_forward=1536)
_ALL_GUIDANCE = Guidance(steps=100, cfg=1.5, wmsg=True, tabg=1.0, blend_known=True)
_FEW_STEPS = Guidance(wmsg=True, temperature=1.4)

SHIPPED = ("wavelet", "dct", "haar")
RECIPES = {
    "wavelet": Recipe(
        Settings(Diffusion(fan=True), replace(_FEW_STEPS, fan_noise=0.72), Spec(inputs=INPUTS, contacts=True)),
        100_000,
        1.5e-3,
        weight_decay=0.1,
    ),
    "dct": Recipe(
        Settings(Diffusion("dct", rows_per_token=3, width=192, feed_forward=384), _FEW_STEPS), 6_000, 2e-3, 64, 0.1
    ),
    "haar": Recipe(Settings(Haar(), spec=Spec(24, 10, inputs=())), 4_000, 3e-3),
    "motionwavelet": Recipe(Settings(_MOTIONWAVELET, _ALL_GUIDANCE), 400_000, 1e-4, weight_decay=0.01),
    "motionwavelet-humaneva": Recipe(
        Settings(replace(_MOTIONWAVELET, layers=6, feed_forward=1024), replace(_ALL_GUIDANCE, wmsg=False, tabg=0.0)),
        400_000,
        1e-4,
        weight_decay=0.01,
    ),
    "humanmac": Recipe(Settings(_HUMANMAC, _COMPLETION), 400_000, 3e-4),
    "humanmac-humaneva": Recipe(Settings(replace(_HUMANMAC, dct_rows=10, layers=4), _COMPLETION), 400_000, 3e-4),
    "haarmodic": Recipe(Settings(Haar(), spec=Spec(50, 10, inputs=())), 80_000, 3e-4, batch=256),
}
