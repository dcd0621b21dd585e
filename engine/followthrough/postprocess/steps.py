"""Every step that changes the model's answer, by name and in order. `Controls.skip` switches any of them off."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

from ..core.clip import Clip
from ..core.errors import FollowthroughError
from ..humanoid.retarget.excerpt import Excerpt
from ..humanoid.retarget.to_rig import BodyStep, PoseStep
from ..models.sampling.variants import Answer, VariantSampler
from ..models.sampling.window import WindowSteps
from .body import detail, falling, motion_matching, redraw, root_goal, window
from .body.directed import like, prompted
from .rig import flip_filter, holds, joint_limits, seams, secondary
from .rig.floor import floating, planting, sinking

# Name, stage and function. A step can work at two stages.
_STEPS: tuple[tuple[str, str, Callable[..., Any]], ...] = (
    ("root_goal", "before", root_goal.add_root_goal),
    ("prompt_goals", "before", prompted.add_prompt_goals),
    ("prompt_poses", "before", prompted.add_prompt_poses),
    ("like_guide", "before", like.add_reference_guide),
    ("low_pass", "output", window.low_pass),
    ("redraw_disobedient", "after", prompted.redraw_disobedient),
    ("limb_lengths", "after", window.keep_limb_lengths),
    ("redraw_tumbles", "after", redraw.redraw_tumbles),
    ("floor", "after", window.lift_from_floor),
    ("repeat_cycle", "variants", motion_matching.repeat_cycle),
    ("motion_matching", "variants", motion_matching.repeat_past),
    ("redraw_alike", "variants", redraw.redraw_alike),
    ("keep_detail", "variants", detail.keep_detail),
    ("falling", "variants", falling.land),
    ("joint_limits", "body", joint_limits.limit_hinges),
    ("flip_filter", "body", flip_filter.ignore_shrunken),
    ("flip_filter", "pose", flip_filter.limit_speeds),
    ("seams", "pose", seams.smooth_seams),
    ("joint_limits", "pose", joint_limits.stop_at_straight),
    ("falling", "rig", floating.keep_on_floor),
    ("floor", "rig", sinking.keep_above_floor),
    ("plant_feet", "rig", planting.plant_feet),
    ("holds", "rig", holds.keep_holds),
    ("secondary_bones", "rig", secondary.carry_on),
)
NAMES = tuple(dict.fromkeys(name for name, _, _ in _STEPS))


@dataclass(frozen=True)
class Steps:
    """The functions that run at each stage."""

    window: WindowSteps
    variants: Sequence[Callable[[list[Answer], VariantSampler, Excerpt], list[Answer]]]
    body: Sequence[BodyStep]
    pose: Sequence[PoseStep]
    rig: Sequence[Callable[[Clip, Excerpt, list[Answer]], Clip]]

    @classmethod
    def without(cls, skip: Collection[str]) -> "Steps":
        if unknown := set(skip) - set(NAMES):
            raise FollowthroughError(f"There is no step '{min(unknown)}'. Use one of {', '.join(NAMES)}.")

        def at(wanted: str) -> list[Callable[..., Any]]:
            return [function for name, stage, function in _STEPS if stage == wanted and name not in skip]

        return cls(WindowSteps(at("before"), at("output"), at("after")), *map(at, ("variants", "body", "pose", "rig")))
