"""Settings that are stored in the .blend. The operators take the same ones as arguments."""

from typing import Any

import bpy
from bpy.props import (
    BoolProperty,
    CollectionProperty,
    EnumProperty,
    FloatProperty,
    FloatVectorProperty,
    IntProperty,
    PointerProperty,
    StringProperty,
)
from bpy.types import Context, PropertyGroup

from followthrough.acting.reading import with_start
from followthrough.controls.prompt import MAX_PARTS
from followthrough.request import MAX_VARIANTS

from ..data import compat
from . import pin_turns, planning
from .body_map import BodyBones
from .tasks import INPUTS, TASKS, TaskSettings

_LARGEST = 2**31 - 1
# Files store an item's number, so numbers never change and are never reused.
_TASKS = [(name, kind.label, kind.description, kind.number) for name, kind in TASKS.items()]
_LOCKS = (
    ("LEFT_LEG", "Left Leg", "Keep the left leg's keys; this holds the root too", 1),
    ("RIGHT_LEG", "Right Leg", "Keep the right leg's keys; this holds the root too", 2),
    ("LEFT_ARM", "Left Arm", "Keep the left arm's keys; this holds the torso and root too", 4),
    ("RIGHT_ARM", "Right Arm", "Keep the right arm's keys; this holds the torso and root too", 8),
    ("HEAD", "Head", "Keep the keys of the neck and head; this holds the torso and root too", 16),
    ("TORSO", "Torso", "Keep the spine's keys; this holds the root too", 32),
    ("ROOT", "Root", "Keep the keys of the hips", 64),
)
_LIMBS = (
    ("LEFT_HAND", "Left Hand", "Pin the left wrist", 0),
    ("RIGHT_HAND", "Right Hand", "Pin the right wrist", 1),
    ("LEFT_FOOT", "Left Foot", "Pin the left ankle", 2),
    ("RIGHT_FOOT", "Right Foot", "Pin the right ankle", 3),
    ("HEAD", "Head", "Pin the head's joint", 6),
    ("ROOT", "Waypoint", "Put the hips over the target, and face along its -Y axis", 4),
    ("GAZE", "Gaze", "Turn the face to the target", 5),
    ("SEAT", "Seat", "Sit on the target's mesh, and face along its -Y axis", 7),
    ("HIPS", "Hips", "In a pose, put the hips on the target. In motion it is a waypoint", 8),
)
_MODELS = (
    ("WAVELET", "All-round (Wavelet)", "The best for most work: every control, and lively variants", 0),
    ("DCT", "Second Opinion (DCT)", "A smaller model. It takes no prompt and no action to move like", 1),
    ("HAAR", "One Short Guess (Haar)", "One answer, for carrying a motion on by about a second. Predict only", 2),
    ("OWN", "Your Own", "A model that you trained on your own motion", 3),
)

# Limits are soft, so that a script's bad value is refused with a reason and not silently changed.
_OPTIONS: dict[str, tuple[Any, str, str, dict[str, Any]]] = {
    "frame": (IntProperty, "Frame", "The last frame that stays as it is", {}),
    "length": (IntProperty, "Length", "How many new frames to make", {"default": 48, "soft_min": 1, "soft_max": 1440}),
    "transition": (IntProperty, "Length", "How many frames the transition takes", {"default": 24, "soft_min": 1}),
    "start": (IntProperty, "Start", "The range's first frame", {"default": 1}),
    "end": (IntProperty, "End", "The range's last frame", {"default": 48}),
    "variants": (
        IntProperty,
        "Variants",
        "How many versions to make. The first is the plainest, and does not depend on the seed",
        {"default": TaskSettings.variants, "soft_min": 1, "soft_max": MAX_VARIANTS},
    ),
    "seed": (IntProperty, "Seed", "Another seed gives other variants after the first", {"soft_min": 0}),
    "variety": (
        FloatProperty,
        "Variety",
        "From variants that are all alike to surprising ones",
        {"default": TaskSettings.variety, "soft_min": 0, "soft_max": 1, "subtype": "FACTOR"},
    ),
    "strength": (
        FloatProperty,
        "Strength",
        "How much may change, from nothing to as much as the task can",
        {"default": TaskSettings.strength, "soft_min": 0, "soft_max": 1, "subtype": "FACTOR"},
    ),
    "plant_feet": (BoolProperty, "Plant Feet", "Keep standing feet from sliding", {"default": True}),
    "reduce_keys": (
        BoolProperty,
        "Fewer Keys",
        "Accept as few Bézier keys as the tolerance allows, and not one on every frame",
        {},
    ),
    "tolerance": (
        FloatProperty,
        "Tolerance",
        "How far a joint may move, as a share of the character's height. A standing foot gets a fifth of it",
        {"default": 1.0, "soft_min": 0.1, "soft_max": 5, "subtype": "PERCENTAGE", "precision": 1},
    ),
    "show_overlay": (
        BoolProperty,
        "Overlay",
        "Show the variants as ghosts, and mark locks, pins and the range",
        {"default": True},
    ),
    "live": (
        BoolProperty,
        "Live",
        "Make the variants follow as you drag a pin, a waypoint, a gaze target, the path or a point of a trail",
        {"default": True},
    ),
    "whole_take": (BoolProperty, "Whole Take", "Clean up from the first key to the last", {"default": True}),
    "by": (IntProperty, "By", "How many variants to go on; negative goes back", {"default": 1}),
    "keep_keys": (BoolProperty, "Keep Keys", "Pass through every keyed pose in the range, and fill each gap", {}),
    "in_place": (BoolProperty, "In Place", "Remove the travel over the ground", {}),
    "loop": (BoolProperty, "Loop", "Take the best whole cycle in the range, and close it", {}),
    "clip_name": (StringProperty, "Name", "The new action's name", {"default": "Clip"}),
    "source": (StringProperty, "Source", "The armature whose motion the rig gets", {}),
    "first_frame": (IntProperty, "Frame", "The frame at which the motion begins", {"default": 1}),
    "clean_up": (BoolProperty, "Clean Up", "First mend the damage of a tracker or a suit", {}),
    "all_actions": (BoolProperty, "All Actions", "Give each of the source's actions a new action for this rig", {}),
    "lock": (EnumProperty, "Lock", "Parts that keep their keys", {"items": _LOCKS, "options": {"ENUM_FLAG"}}),
    "limb": (EnumProperty, "Limb", "What the pin holds", {"items": _LIMBS}),
    "rotation": (BoolProperty, "Rotation", "Also turn with the target, from the rotation that it has now", {}),
    "handles": (BoolProperty, "Handles", "Add a handle to drag for each part that has no pin", {}),
    "carry": (BoolProperty, "Carry", "The hand takes the target at the start, and lets go of it at the end", {}),
    "model": (EnumProperty, "Model", "The model that makes the motion", {"items": _MODELS}),
    "weights": (StringProperty, "File", "A model made by `followthrough train`", {"subtype": "FILE_PATH"}),
    "path": (StringProperty, "Path", "A curve for the root to follow", {}),
    "action": (StringProperty, "Action", "The action or pose to switch to", {}),
    "prompt": (
        StringProperty,
        "Prompt",
        "What should happen, in English. For example: 'walk sadly for 2 seconds, sit down and drink'",
        {},
    ),
    "like": (StringProperty, "Like", "An action whose manner the motion takes", {}),
    "ground": (StringProperty, "Ground", "A mesh or a collection to walk on. Without one, the floor is flat", {}),
    "target": (StringProperty, "On", "An object to hold on to. Without one, the limb stays where it is", {}),
    "index": (IntProperty, "Index", "Which one, counted from 0", {}),
}


def option(key: str, **more: Any) -> Any:
    """A property that cannot be animated, and that an operator does not remember from its last call."""
    kind, name, description, details = _OPTIONS[key]
    options = details.get("options", set()) | {"SKIP_SAVE"}
    if details.get("subtype") == "FILE_PATH":
        options |= compat.RELATIVE_PATHS
    return kind(name=name, description=description, **{**details, "options": options}, **more)


def _pointer(key: str, kind: type, **details: Any) -> Any:
    _, name, description, _ = _OPTIONS[key]
    return PointerProperty(type=kind, name=name, description=description, **details)


def _lock_toggle(key: str, name: str, description: str) -> Any:
    """One lock as a button of its own: a row of flags would need Shift to set a second one."""

    def set_lock(settings: PropertyGroup, locked: bool) -> None:
        settings.lock = settings.lock | {key} if locked else settings.lock - {key}

    return BoolProperty(
        name=name, description=description, options=set(), get=lambda settings: key in settings.lock, set=set_lock
    )


def _redraw(_: PropertyGroup, context: Context) -> None:
    """Blender does not redraw the timeline for a property that it does not store."""
    for area in context.screen.areas if context.screen else ():
        area.tag_redraw()


def _part_start(part: int) -> Any:
    """Where a part of the prompt begins. The prompt's own text stores it."""

    def get_start(settings: PropertyGroup) -> int:
        parts = planning.planned_reading(settings.id_data).parts
        return parts[part].start if part < len(parts) else 0

    def set_start(settings: PropertyGroup, frame: int) -> None:
        if part < len(parts := planning.planned_reading(settings.id_data).parts):
            after = parts[part + 1].start if part + 1 < len(parts) else planning.planned_range(settings.id_data)[1]
            settings.prompt = with_start(parts, part, min(max(frame, parts[part - 1].start + 1), after - 1))

    description = "The frame from which this part of the prompt takes over"
    return IntProperty(
        name="From", description=description, options=set(), get=get_start, set=set_start, update=_redraw
    )


class SceneSettings(PropertyGroup):
    """The panel's settings. The plain options and the lock buttons are added below."""

    task: EnumProperty(name="Task", description="What the button below makes", items=_TASKS, options=set())
    path: _pointer("path", bpy.types.Object, poll=lambda _, candidate: candidate.type == "CURVE")
    action: _pointer("action", bpy.types.Action)
    source: _pointer("source", bpy.types.Object, poll=lambda _, candidate: candidate.type == "ARMATURE")
    like: _pointer("like", bpy.types.Action)
    ground: _pointer("ground", bpy.types.Object, poll=lambda _, candidate: candidate.type == "MESH")
    ground_collection: PointerProperty(
        type=bpy.types.Collection, name="Ground", description="A collection whose meshes are the ground"
    )
    bones: PointerProperty(type=BodyBones)


_NOT_IN_PANEL = ("frame", "by", "limb", "target", "index", "carry", "handles")
SceneSettings.__annotations__ = {
    **{key: option(key) for key in _OPTIONS if key not in _NOT_IN_PANEL},
    **{f"lock_{item[0].lower()}": _lock_toggle(*item[:3]) for item in _LOCKS},
    **{f"part_{part}": _part_start(part) for part in range(1, MAX_PARTS)},
    **SceneSettings.__annotations__,
}


OVERRIDE = {"LIBRARY_OVERRIDABLE"}


def _note_target(pin: PropertyGroup, context: Context) -> None:
    pin.has_target = pin.target is not None
    _note_turn(pin, context)


def _note_turn(pin: PropertyGroup, context: Context) -> None:
    if pin.rotation:
        pin.turn = pin_turns.of_pin(context.scene, pin).ravel()


class PinSettings(PropertyGroup):
    limb: option("limb", override=OVERRIDE, update=_note_turn)
    start: option("start", override=OVERRIDE)
    end: option("end", override=OVERRIDE)
    target: _pointer("target", bpy.types.Object, override=OVERRIDE, update=_note_target)
    rotation: option("rotation", override=OVERRIDE, update=_note_turn)
    carry: option("carry", override=OVERRIDE)
    turn: FloatVectorProperty(
        description="The bone's axes in the target's space, or zeros", size=9, options=set(), override=OVERRIDE
    )
    own_target: PointerProperty(
        type=bpy.types.Object, description="The object that was made for this pin, and goes with it"
    )
    has_target: BoolProperty(
        description="Tells a target that was deleted from one that was cleared", options=set(), override=OVERRIDE
    )
    is_from_trail: BoolProperty(description="It ends with the pending variants", options=set())
    is_handle: BoolProperty(description="It holds only once its target has been dragged or turned", options=set())
    is_removed: BoolProperty(
        description="An override cannot take a pin of its library out of the list", options=set(), override=OVERRIDE
    )

    def _move(self, frame: int) -> None:
        self.start, self.end = frame, min(frame + max(self.end - self.start, 0), _LARGEST)

    def _lengthen(self, frames: int) -> None:
        self.end = min(self.start + frames, _LARGEST)

    frame: IntProperty(
        name="Frame",
        description="When the body gets there",
        options=set(),
        get=lambda pin: pin.start,
        set=_move,
        update=_redraw,
    )
    stay: IntProperty(
        name="Stay",
        description="For how many more frames the body stays there",
        min=0,
        options=set(),
        get=lambda pin: min(max(pin.end - pin.start, 0), _LARGEST),
        set=_lengthen,
        update=_redraw,
    )


class Companion(PropertyGroup):
    member: PointerProperty(type=bpy.types.Object, override=OVERRIDE)


class Record(PropertyGroup):
    """On an action, while it holds a variant: what was written into the slot whose handle is its name."""

    text: StringProperty()


def _stored(kind: Any, description: str, **details: Any) -> Any:
    return kind(description=description, options=set(), override=OVERRIDE, **details)


def _action(description: str) -> Any:
    return _stored(PointerProperty, description, type=bpy.types.Action)


PENDING = {
    "version": _stored(IntProperty, "Of the format. Formats 1 to 3 have it only in `stored`"),
    "count": _stored(IntProperty, "How many variants are pending"),
    "shown": _stored(IntProperty, "Which one plays, counted from 0"),
    "shows_before": _stored(BoolProperty, "Whether the replaced keys play instead"),
    "stored": _stored(StringProperty, "The variants' keys and settings"),
    "origins": _stored(StringProperty, "What each variant was made from"),
    "action": _action("The action that holds the shown variant"),
    "original": _action("The action that could not be written, of which `action` is a copy"),
    "above": _action("The action of the strip that plays the variant on top of the NLA"),
    "held": _action("The action of a strip that holds the unkeyed pose beside that"),
    "replaced": _action("The keys that the shown variant replaces"),
    "leader": _stored(PointerProperty, "For a control object, the rig whose press keyed it", type=bpy.types.Object),
    **{f"input_{name}": _stored(PointerProperty, "An input of the press", type=bpy.types.ID) for name in INPUTS},
    "start": _stored(IntProperty, "The frame from which a task with a length went on"),
    "task": _stored(StringProperty, "The task that made the variants"),
    "summary": _stored(StringProperty, "The new frames"),
    "notes": _stored(StringProperty, "What the last press could not do"),
    "mended": _stored(StringProperty, "What Clean Up has mended"),
    "ghosts": _stored(StringProperty, "The variants as stick figures"),
    "ghosts_checksum": _stored(IntProperty, "Changes with the ghosts"),
}
"""All that an object stores about its pending variants."""


class RigState(PropertyGroup):
    """`body_map` holds the animator's corrections. Only the migration of formats 1 to 3 reads the last three."""

    body_map: StringProperty(override=OVERRIDE)
    pins: CollectionProperty(type=PinSettings, override=OVERRIDE | {"USE_INSERTION"})
    learnt: _stored(StringProperty, "The checksums of the settings under which `effects` were measured")
    effects: _stored(StringProperty, "What each control does to the body")
    preview: PointerProperty(type=bpy.types.Action, override=OVERRIDE)
    fingerprints: StringProperty(override=OVERRIDE)
    companions: CollectionProperty(type=Companion, override=OVERRIDE | {"USE_INSERTION"})


RigState.__annotations__ |= PENDING
CLASSES = (BodyBones, SceneSettings, PinSettings, Companion, Record, RigState)
