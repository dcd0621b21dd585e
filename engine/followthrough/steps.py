"""The steps around the model's answer, by name and in order. `Controls.skip` switches any of them off."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

from .core.errors import FollowthroughError
from .humanoid.retarget import flip_filter, hinges, seams
from .humanoid.retarget.excerpt import Excerpt
from .humanoid.retarget.to_rig import BodyStep, PoseStep
from .models.guides import curves, detail, like, motion_matching, performance
from .models.sampling import corrections, redraw
from .models.sampling.variants import Answer, VariantSampler
from .models.sampling.window import WindowSteps
from .planning import falling
from .planning.route import onward

# Name, stage and function.
_STEPS: tuple[tuple[str, str, Callable[..., Any]], ...] = (
    ("root_goal", "before", onward.add_root_goal),
    ("like_guide", "before", like.add_reference_guide),
    ("performance", "before", performance.add_performance),
    ("low_pass", "output", corrections.low_pass),
    ("keep_detail", "after", performance.keep_accents),
    ("limb_lengths", "after", corrections.keep_limb_lengths),
    ("redraw_tumbles", "after", redraw.redraw_tumbles),
    ("floor", "after", corrections.lift_from_floor),
    ("repeat_cycle", "variants", motion_matching.repeat_cycle),
    ("motion_matching", "variants", motion_matching.repeat_past),
    ("keep_detail", "variants", detail.keep_detail),
    ("near_curves", "variants", curves.near_curves),
    ("falling", "variants", falling.land),
    ("joint_limits", "body", hinges.limit_hinges),
    ("flip_filter", "body", flip_filter.ignore_shrunken),
    ("flip_filter", "pose", flip_filter.untwist),
    ("flip_filter", "pose", flip_filter.limit_speeds),
    ("seams", "pose", seams.smooth_seams),
)
NAMES = (*dict.fromkeys(name for name, _, _ in _STEPS), "plant_feet", "holds", "secondary_bones", "pose_guess")
"""The last few, and `falling`, `floor` and `joint_limits`, also name parts of the plan and of the solve."""


@dataclass(frozen=True)
class Steps:
    """The functions that run at each stage."""

    window: WindowSteps
    variants: Sequence[Callable[[list[Answer], VariantSampler, Excerpt], list[Answer]]]
    body: Sequence[BodyStep]
    pose: Sequence[PoseStep]

    @classmethod
    def without(cls, skip: Collection[str]) -> "Steps":
        if unknown := set(skip) - set(NAMES):
            raise FollowthroughError(f"There is no step '{min(unknown)}'. Use one of {', '.join(NAMES)}.")

        def at(wanted: str) -> list[Callable[..., Any]]:
            return [function for name, stage, function in _STEPS if stage == wanted and name not in skip]

        return cls(WindowSteps(at("before"), at("output"), at("after")), *map(at, ("variants", "body", "pose")))
