"""What the overlay shows: ghosts and their paths, locks, pins, and ranges of frames."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from bpy.types import Object, Scene

from followthrough import palette
from followthrough.acting.reading import summary
from followthrough.controls.pins import PIN_LIMBS
from followthrough.controls.prompt import PromptPart
from followthrough.core import Floats
from followthrough.core.body_map import Part
from followthrough.humanoid.finding import slots
from followthrough.humanoid.parts import held_by

from ..data import rigs
from ..data.stretching import key_frame
from ..live.trails import Trails
from ..settings import body_map
from ..settings.planning import planned_range, planned_reading
from ..settings.tasks import TASKS
from ..write.pending import ghosts, mended

Colour = tuple[float, ...]
_LOCKED, _PINNED, _PLANNED = (1.0, 1.0, 1.0, 0.75), (0.3, 1.0, 0.9, 1.0), (1.0, 1.0, 1.0, 0.07)
_CHAINS = (*slots.LIMBS, ("chest", "head"), ("hips", "chest"), ("left_thigh", "hips", "right_thigh"))  # By `Part`.


@dataclass(frozen=True)
class Stroke:
    lines: Floats
    """`[line, 2, 3]`, in the world."""
    colour: Colour
    width: float
    label: str = ""
    """Drawn at the end of the last line."""


@dataclass(frozen=True)
class Band:
    first: int
    last: int
    colour: Colour
    row: int | None = None
    """A thin band's place from the top; None fills the editor."""
    label: str = ""


def colour_of(variant: int, opacity: float) -> Colour:
    return (*(value / 255 for value in palette.COLOURS[variant % len(palette.COLOURS)]), opacity)


def of_variants(scene: Scene, rig: Object) -> Iterator[Stroke]:
    """Outside the new frames the ghosts would coincide, so they show the frame where they differ most."""
    if not (seen := ghosts.load(rig)):
        return
    now = key_frame(scene, scene.frame_current)
    inside = 0 < now - seen.first_frame < seen.places.shape[1]
    frame = (now if inside else seen.telling_frame) - seen.first_frame
    for variant in sorted(range(len(seen.places)), key=lambda variant: variant == rig.followthrough.shown):
        places, is_shown = seen.places[variant], variant == rig.followthrough.shown
        colour = colour_of(variant, 1 if is_shown else 0.8)
        path = places[:, 0] @ seen.floor[:3, :3].T + seen.floor[:3, 3]
        yield Stroke(np.stack([path[:-1], path[1:]], 1), colour, 3 if is_shown else 1.5)
        # The head's stick is the fifth from last, before those of the feet and hands.
        yield Stroke(np.roll(places[frame, seen.sticks], 4, axis=0), colour, 4 if is_shown else 2, str(variant + 1))


def of_trails(scene: Scene, rig: Object) -> Iterator[Stroke]:
    """A small star is a point that can be dragged."""
    if scene.followthrough.live and (trails := Trails.of(scene, rig)):
        colour, arms = colour_of(rig.followthrough.shown, 0.6), np.eye(3) * 0.012 * trails.metre
        yield Stroke(np.stack([trails.places[:, :-1], trails.places[:, 1:]], 2).reshape(-1, 2, 3), colour, 1.5)
        if (points := trails.places[:, trails.points, None]).size:  # A very short range has none.
            yield Stroke(np.stack([points - arms, points + arms], 3).reshape(-1, 2, 3), (1.0, 1.0, 1.0, 0.9), 3)


def of_controls(scene: Scene, rig: Object) -> Iterator[Stroke]:
    settings, pins = scene.followthrough, rigs.pins_of(rig)
    locks = {Part[name] for name in settings.lock} if TASKS[settings.task].has_locks else set()
    if not (locks or len(pins)):
        return
    places = body_map.places_of(rig)
    for part in sorted(held_by(locks)):
        chain = np.array([places[slot] for slot in _CHAINS[part] if slot in places])
        if len(chain) > 1:
            yield Stroke(np.stack([chain[:-1], chain[1:]], 1), _LOCKED, 7, "Locked" * (part == min(locks)))
    for pin in pins:
        if pin.limb == "HEAD":
            name, limb = "Pin", places.get("head", places.get("chest"))
        elif pin.limb in PIN_LIMBS:
            _, lower, end = slots.LIMBS[PIN_LIMBS[pin.limb]]
            name, limb = "Pin", places.get(end, places.get(lower))
        else:
            name, limb = ("Gaze", places.get("head")) if pin.limb == "GAZE" else ("Waypoint", places.get("hips"))
            name = {"SEAT": "Seat", "HIPS": "Pin"}.get(pin.limb, name)
        if (
            limb is not None
            and not rigs.is_free(pin)
            and (rigs.is_in(scene, pin.target) if pin.target else not pin.has_target)
        ):
            place = np.array(pin.target.matrix_world.translation) if pin.target else limb
            arms = np.eye(3) * np.ptp(list(places.values()), axis=0).max() / 25
            lines = np.concatenate([[[limb, place]], np.stack([place - arms, place + arms], 1)])
            yield Stroke(lines, _PINNED, 2, f"{name} {pin.start}" + f" to {pin.end}" * (pin.end != pin.start))


def bands(scene: Scene, rig: Object, with_plan: bool) -> Iterator[Band]:
    """In the keys' frames, since the editors draw keys unstretched."""
    if rig.followthrough.mended:
        yield from (Band(first, last, colour_of(kind, 0.9), kind) for kind, first, last in mended.load(rig))
        return
    kind = TASKS[scene.followthrough.task]
    if seen := ghosts.load(rig):
        yield Band(
            seen.first_frame, seen.first_frame + seen.places.shape[1] - 1, colour_of(rig.followthrough.shown, 0.2)
        )
    elif with_plan and not ("source" in kind.options or (kind.mends and scene.followthrough.whole_take)):
        first, last = planned_range(scene)
        parts = planned_reading(scene).parts or (PromptPart("", first, last),)
        for at, part in enumerate(parts):
            colour = (*_PLANNED[:3], _PLANNED[3] * (1 + at % 2))
            label = summary(part) if part.text else ""
            yield Band(key_frame(scene, part.start), key_frame(scene, part.end), colour, label=label)
    for row, pin in enumerate(pin for pin in rigs.pins_of(rig) if (seen or with_plan) and not pin.is_handle):
        yield Band(key_frame(scene, pin.start), key_frame(scene, pin.end), _PINNED, row)
