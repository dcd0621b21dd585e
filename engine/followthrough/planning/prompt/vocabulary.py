"""The actions that a prompt can ask for, and how each one is played. Names are labels of `analysis/actions.py`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Action:
    """One that has a side is given for the left."""

    then: str | None = None
    """The action that follows one that happens once. None if it goes on."""
    velocity: tuple[float, float] | None = None
    """Metres a second to the left and forward. None leaves the root to the model."""
    turn: float | None = None
    """Degrees to the left: in all if it happens once, and otherwise in each second."""
    has_side: bool = False
    is_low: bool = False
    """Whether it can begin without standing up first."""


_STILL = (0.0, 0.0)
ACTIONS = {
    "stand": Action(velocity=_STILL, turn=0, is_low=True),
    "stop": Action("stand", _STILL, is_low=True),
    "walk forward": Action(velocity=(0, 1.15), turn=0),
    "walk slowly": Action(velocity=(0, 0.6), turn=0),
    "walk quickly": Action(velocity=(0, 1.65), turn=0),
    "jog": Action(velocity=(0, 2.4), turn=0),
    "run forward": Action(velocity=(0, 3.2), turn=0),
    "sprint": Action(velocity=(0, 4.6), turn=0),
    "crouch walk": Action(velocity=(0, 0.65), turn=0, is_low=True),
    "walk backward": Action(velocity=(0, -0.75), turn=0),
    "walk sideways": Action(velocity=(0.6, 0), turn=0, has_side=True),
    "walk turning": Action(velocity=(0, 1.0), turn=30, has_side=True),
    "run turning": Action(velocity=(0, 2.6), turn=35, has_side=True),
    "run in place": Action(velocity=_STILL, turn=0),
    "crawl": Action(is_low=True),
    "turn": Action("stand", _STILL, 90, has_side=True),
    "turn around": Action("stand", _STILL, 175),
    "spin": Action("relax"),
    "jump": Action("relax"),
    "jump forward": Action("relax"),
    "crouch": Action("stay crouched", is_low=True),
    "stay crouched": Action(velocity=_STILL, is_low=True),
    "sit down": Action("stay seated", is_low=True),
    "stay seated": Action(velocity=_STILL, is_low=True),
    "stand up": Action("stand", is_low=True),
    "lie down": Action("stay lying", is_low=True),
    "stay lying": Action(velocity=_STILL, is_low=True),
    "relax": Action("stand", is_low=True),
    "bow": Action("relax"),
    "pick up": Action("relax"),
    "reach": Action("relax", has_side=True),
    "raise": Action("relax", has_side=True),
    "raise both": Action("relax"),
    "spread arms": Action("relax"),
    "wave": Action(has_side=True),
    "clap": Action(),
    "kick": Action("relax", has_side=True),
    "punch": Action("relax", has_side=True),
    "throw": Action("relax", has_side=True),
}
