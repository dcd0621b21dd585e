"""The table of tasks, and the settings of one press. No other module compares task names."""

from dataclasses import dataclass

from followthrough.humanoid.retarget.continuity import PAST_SECONDS
from followthrough.request import Controls
from followthrough.tasks import CleanUp, InBetween, Loop, Pose, Predict, Rewrite, Switch, Task, Vary
from followthrough.tasks.clean_up import CONTEXT_SECONDS

ONE_VARIANT_MODELS = ("HAAR",)
INPUTS = {"path": "path", "action": "action to switch to", "like": "action to move like", "ground": "ground"}
"""The settings that name a data block, and what a message calls each."""


@dataclass(frozen=True)
class TaskKind:
    """Each row of `TASKS` becomes an operator, a menu entry and a choice in the panel."""

    task: type[Task]
    number: int
    """Stored in .blend files, so it never changes and is never reused."""
    label: str
    description: str
    options: tuple[str, ...]
    """Its own settings, in the panel's order."""
    length: str = ""
    """The option that holds its length, if it starts at the current frame."""
    has_locks: bool = False
    rejoins: bool = False
    """Whether the new motion runs into later keys that stay."""
    is_cycle: bool = False
    is_directed: bool = False
    """Whether it takes a prompt, an action to move like, and a ground."""
    is_pose: bool = False
    """Whether it makes one frame, which is keyed as an animator would key it. It takes a prompt too."""
    mends: bool = False
    """Whether it keeps the performance. It then follows no pins or path, and takes a whole take at once."""
    ignores_keys: bool = False
    """Whether the keys that it replaces have no say in the new motion."""
    carries_on: bool = False
    """Whether the bones beside the body go on too."""
    uses_model: bool = True
    """Otherwise it has one result and an operator of its own, and any rig will do, also one without keys."""
    has_digits: bool = False
    """Whether fingers and toes count as the body."""
    seconds_before: float = 1.5
    seconds_after: float = 2.0
    """How much earlier motion the engine gets, and how much later motion if it rejoins."""

    @property
    def takes_prompt(self) -> bool:
        return self.is_directed or self.is_pose

    @property
    def follows_pins(self) -> bool:
        return self.uses_model and not self.mends


TASKS: dict[str, TaskKind] = {
    "predict": TaskKind(
        Predict,
        0,
        "Predict",
        "Carry the motion on from the current frame",
        ("length",),
        length="length",
        has_locks=True,
        is_directed=True,
        ignores_keys=True,
        carries_on=True,
        seconds_before=PAST_SECONDS,
    ),
    "in_between": TaskKind(
        InBetween,
        1,
        "In-between",
        "Fill the gap between two poses",
        ("start", "end", "keep_keys"),
        ignores_keys=True,
        has_locks=True,
        is_directed=True,
        rejoins=True,
    ),
    "vary": TaskKind(
        Vary,
        2,
        "Vary",
        "Make new motion for the parts that are not locked",
        ("start", "end", "strength"),
        has_locks=True,
        is_directed=True,
        rejoins=True,
    ),
    "switch": TaskKind(
        Switch,
        3,
        "Switch",
        "Make a transition from the current frame into another action or pose",
        ("action", "transition"),
        length="transition",
    ),
    "loop": TaskKind(Loop, 4, "Loop", "Make a range cycle without a jump", ("start", "end", "in_place"), is_cycle=True),
    "clean_up": TaskKind(
        CleanUp,
        5,
        "Clean Up",
        "Mend what a tracker or a suit got wrong: tremor, lost frames, flips, the root and sliding feet",
        ("start", "end", "strength"),
        has_locks=True,
        rejoins=True,
        mends=True,
        has_digits=True,
        seconds_before=CONTEXT_SECONDS,
        seconds_after=CONTEXT_SECONDS,
    ),
    "pose": TaskKind(
        Pose,
        8,
        "Pose",
        "Make one pose that meets the pins of the current frame",
        (),
        is_pose=True,
    ),
    "retarget": TaskKind(
        Rewrite,
        6,
        "Retarget",
        "Put the motion of another armature on this rig",
        ("source", "first_frame", "all_actions", "clean_up"),
        uses_model=False,
        ignores_keys=True,
        has_digits=True,
        seconds_before=0,
    ),
    "make_clip": TaskKind(
        Rewrite,
        7,
        "Make Clip",
        "Make a new action of a range, as a game engine wants it",
        ("clip_name", "start", "end", "loop", "in_place"),
        uses_model=False,
        seconds_before=0,
    ),
}


@dataclass(frozen=True)
class TaskSettings:
    """Stored as JSON with pending variants, so a field is never renamed. Frames are the scene's."""

    task: str
    start: int
    end: int
    variants: int = Controls.variants
    seed: int = 0
    variety: float = Controls.variety
    plant_feet: bool = True
    path: str = ""
    lock: tuple[str, ...] = ()
    strength: float = Vary.strength
    keep_keys: bool = False
    action: str = ""
    in_place: bool = False
    first_variant: int = 0
    model: str = "WAVELET"
    weights: str = ""
    prompt: str = ""
    like: str = ""
    ground: str = ""
    margins: tuple[bool, ...] = (False, False)
    """Whether `start` and `end` lie beyond the ends of a whole take, so that those are cleaned too."""
    chosen: tuple[tuple[str, int], ...] = ()
    """The `session_uid` of each input, since a name can change and need not be unique. It is not stored."""

    @property
    def kind(self) -> TaskKind:
        return TASKS[self.task]
