"""Use the panel with real clicks and keys, and check each step: `window.py ZIP FOLDER BLENDER...`.

The places are those of Blender 4.3's default layout. The screenshots in the folder are the manual's.
"""

import sys
import time
from pathlib import Path

import numpy as np

from screen import Screen, opened

_VIEWPORT, _TAB, _SAMPLE, _TIMELINE_EDGE = (420, 560), (1044, 225), (900, 154), (700, 718)
_LENGTH, _PRESS, _ACCEPT, _DISCARD = (948, 180), (900, 241), (840, 382), (960, 382)
_VARIANTS = [(x, 299) for x in (815, 872, 930, 988)]
_FEWER_KEYS, _LOCKS, _PINS, _BODY_MAP = (789, 351), (830, 305), (830, 331), (840, 409)
_PINS_WITH_VARIANTS, _TIMELINE, _FRAME = (830, 497), (600, 750), (804, 683)
_RIG_IN_OUTLINER = (1146, 128)
_TASK, _DRAG_STEPS = (900, 154), 30
_FOLDER, _FILE, _CONFIRM = (660, 108), (620, 690), (1119, 690)
_FIND, _ROW = (1008, 205), 22  # Each part of a prompt adds a row.
_PROMPT, _PART, _LIKE, _GROUND, _BODY = (880, 205), (990, 253), (830, 357), (830, 383), (660, 300)


def main(archive: Path, folder: Path, blender: list[str]) -> None:
    with opened(blender, archive, folder) as screen:
        keys = _add_the_sample(screen)
        _predict_accept_and_undo(screen, keys)
        _cancel(screen, keys)
        _drag_live(screen, keys)
        _direct(screen, keys)
        _work_on(screen, keys)
        _pose(screen, keys)
        _retarget_and_make_a_clip(screen, keys)
        _use_menus_and_marks(screen, keys)
        state = screen.expect("The keys are as they began", keys=keys, variants=0)
    log = (folder / "blender.log").read_text(errors="replace")
    if "Traceback" in log:
        sys.exit(f"Blender printed an error:\n{log}")
    print(f"The main panel drew in {1000 * state['draw']:.2f} ms (median). The screenshots are in {folder}.")


def _add_the_sample(screen: Screen) -> int:
    screen.expect("Blender starts with the extension", busy=False)
    screen.hover(*_VIEWPORT)
    screen.send("key", "Escape", "n", pause=3)
    screen.hover(*_TIMELINE_EDGE)
    screen.send("mousedown", 1)
    for y in (716, 714, 700, 665):
        screen.send("mousemove", _TIMELINE_EDGE[0], y, pause=1)
    screen.send("mouseup", 1)
    screen.click(*_TAB)
    screen.click(*_SAMPLE)
    keys: int = screen.expect("The sample character is added", variants=0, last_key=48)["keys"]
    screen.hover(*_VIEWPORT)
    screen.send("key", "KP_Decimal", pause=1.5)
    screen.send("key", "--delay", 300, *["KP_Subtract"] * 3, *["ctrl+KP_4"] * 4, "ctrl+KP_2")
    _save(screen, "first")
    return keys


def _predict_accept_and_undo(screen: Screen, keys: int) -> None:
    screen.click(*_PRESS)
    screen.expect("Predict offers variants, and leaves the keys", variants=4, shown=0, keys=keys)
    for number in (3, 1, 2):
        screen.click(*_VARIANTS[number])
        screen.expect(f"Variant {number + 1} plays", shown=number)
    _save(screen, "variants")
    screen.click(*_FEWER_KEYS)
    screen.click(*_ACCEPT)
    screen.expect("Accept keeps the keys, and goes to their end", variants=0, last_key=96, frame=96)
    screen.hover(*_VIEWPORT)
    screen.send("key", "ctrl+z")
    screen.expect("Undo brings the variants back", variants=4, keys=keys, frame=48)
    screen.send("key", "ctrl+shift+z")
    screen.expect("Redo accepts again", variants=0, last_key=96)
    screen.send("key", "ctrl+z")
    screen.click(*_DISCARD)
    screen.expect("Discard leaves the keys", variants=0, keys=keys)


def _cancel(screen: Screen, keys: int) -> None:
    _type(screen, _LENGTH, 1440)
    for what, key in (("Esc cancels", "Escape"), ("Undo in the middle of a press loses nothing", "ctrl+z")):
        screen.hover(*_PRESS)
        screen.send("click", 1, pause=0)
        screen.expect("A long press does not block", busy=True)
        time.sleep(0.8)
        screen.picture().save(screen.folder / "working.png")
        screen.send("key", key)
        if screen.expect(what, busy=False, keys=keys)["variants"]:
            screen.click(*_DISCARD)
    _type(screen, _LENGTH, 1440)
    screen.click(*_PRESS)
    screen.expect("A long press ends", variants=4, busy=False)
    screen.hover(*_ACCEPT)
    screen.send("click", 1, pause=0)
    screen.expect("Fewer Keys does not block", busy=True)
    screen.send("key", "Escape")
    screen.expect("Esc cancels Fewer Keys, and the variants stay", busy=False, variants=4, keys=keys)
    screen.click(*_DISCARD)
    _type(screen, _LENGTH, 48)


def _drag_live(screen: Screen, keys: int) -> None:
    screen.click(*_PINS)
    screen.click(840, _PINS[1] + 57)
    screen.click(*_PINS)
    screen.click(*_PRESS)
    before = screen.expect("Variants walk to a waypoint", variants=4, at_waypoint=True)
    screen.hover(*_VIEWPORT)
    screen.send("key", "g", "shift+z")
    pictures = []
    for angle in np.linspace(0, 2 * np.pi, _DRAG_STEPS + 1)[1:-2]:
        screen.send(
            "mousemove",
            *np.rint(_VIEWPORT + 110 * np.array([np.sin(angle), (1 - np.cos(angle)) / 3])).astype(int),
            pause=0.6,
        )
        pictures.append(screen.picture().crop((60, 130, 1030, 660)).resize((727, 398)))
    updates = screen.expect("The drag is still going on", variants=4)["updates"] - before["updates"]
    if updates < len(pictures) / 2:
        sys.exit(f"Failed: {len(pictures)} moves of the pointer gave only {updates} updates.")
    print(f"ok  {len(pictures)} moves of the pointer give {updates} updates during the drag")
    pictures[0].save(screen.folder / "live.gif", save_all=True, append_images=pictures[1:], duration=110, loop=0)
    screen.send("click", 1)
    screen.expect("Every variant follows the waypoint", at_waypoint=True, keys=keys)
    screen.send("key", "ctrl+z")
    state = screen.expect("The drag is one undo step", waypoint=before["waypoint"], variants=4, at_waypoint=True)

    x, y = state["trail point"]
    screen.hover(x, y)
    screen.send("mousedown", 1)
    for up in (10, 40, 80):
        screen.send("mousemove", x, y - up)
    screen.send("mouseup", 1, pause=2)
    state = screen.expect("Dragging a point of a trail makes a pin", pins=2)
    if np.hypot(*np.subtract(state["trail point"], (x, y - 80))) > 4:
        sys.exit(f"Failed: the hand is at {state['trail point']}, and not under the pointer at {(x, y - 80)}.")
    _save(screen, "trails")
    screen.hover(*_VIEWPORT)
    screen.send("key", "space", "g", "shift+z")
    screen.send("mousemove", _VIEWPORT[0] + 25, _VIEWPORT[1], pause=2)
    screen.expect("The motion follows before the drag ends", at_waypoint=True)
    screen.send("click", 1, "key", "space")
    if screen.expect("The motion follows during playback", at_waypoint=True)["waypoint"] == before["waypoint"]:
        sys.exit("Failed: the waypoint did not move during playback.")
    screen.send("key", "--delay", 500, *["ctrl+z"] * 4, pause=2)
    screen.expect("Undo takes it all back", variants=0, pins=0, keys=keys)


def _work_on(screen: Screen, keys: int) -> None:
    """Undo, redo, a render, a drag of keys and another try, all while Live follows."""
    screen.click(*_PINS)
    screen.click(840, _PINS[1] + 57)
    screen.click(*_PRESS)
    before = screen.expect("Variants walk to a waypoint", variants=4, at_waypoint=True, waypoint_frame=96)
    screen.click(*_FEWER_KEYS)  # A step in which the action does not change.
    _type(screen, (840, _PINS_WITH_VARIANTS[1] + 57), 76)
    screen.hover(*_VIEWPORT)
    time.sleep(3)
    after = screen.expect("The waypoint's frame is changed", waypoint_frame=76)
    if after["motion"] == before["motion"]:
        sys.exit("Failed: the motion did not follow the waypoint's frame.")
    for what, key, state in (("Undo", "ctrl+z", before), ("Redo", "ctrl+shift+z", after), ("Undo", "ctrl+z", before)):
        screen.send("key", key)
        screen.expect(f"{what} takes the motion along", waypoint_frame=state["waypoint frame"], motion=state["motion"])

    screen.send("key", "ctrl+F12")
    updates = screen.expect("An animation renders", rendering=True)["updates"]
    screen.send("key", "g", "shift+z", pause=2)
    screen.send("mousemove", _VIEWPORT[0] + 60, _VIEWPORT[1], pause=2)
    screen.send("click", 1, pause=4)
    screen.expect("Live waits for the render", rendering=True, at_waypoint=False, updates=updates)
    screen.send("key", "Escape")
    updates = screen.expect("Live follows after the render", rendering=False, at_waypoint=True)["updates"]

    screen.send("key", "a")
    screen.hover(*_TIMELINE)
    screen.send("key", "g")
    for step in range(1, 6):
        screen.send("mousemove", _TIMELINE[0] - 6 * step, _TIMELINE[1], pause=1)
    state = screen.expect("The animator's keys are being dragged", variants=4)
    if state["first key"] >= 1 or state["updates"] == updates:
        sys.exit("Failed: Live did not follow a drag of keys.")
    screen.send("key", "Escape", pause=2)
    screen.expect("The drag is cancelled", keys=keys, at_waypoint=True)

    _type(screen, _PROMPT, "sneak")
    screen.click(330, 708)
    screen.click(_PRESS[0], _PRESS[1] + _ROW)
    screen.expect("Another try needs no Discard", variants=4, asked=["sneak", "", ""], last_key=96)
    screen.click(_DISCARD[0], _DISCARD[1] + _ROW)
    screen.expect("Discard puts the range back", variants=0, keys=keys, last_key=48)
    screen.click(1006, _PINS[1] + 32 + _ROW)
    screen.click(_PINS[0], _PINS[1] + _ROW)
    screen.click(*_FIND)
    screen.send("type", "cartwh", pause=1.5)
    screen.send("key", "Return")
    screen.expect("The list adds an action to the prompt", prompt="sneak, then cartwheel")
    _save(screen, "found")
    _type(screen, _FRAME, 48)
    screen.hover(*_PROMPT)
    screen.send("key", "BackSpace")
    screen.click(*_RIG_IN_OUTLINER)
    screen.expect("All is as before", pins=0, frame=48, prompt="")


def _direct(screen: Screen, keys: int) -> None:
    screen.hover(*_VIEWPORT)
    screen.send("key", "shift+a", pause=1.5)
    screen.send("type", "--delay", 200, "Plane", pause=2)
    screen.send("key", "Return", pause=2)
    screen.click(*_BODY)
    for panel, field, name in ((_GROUND, (940, 440), "Plane"), (_LIKE, (880, 387), "Walk")):
        screen.click(*panel)
        screen.click(*field)
        screen.send("type", name, pause=1)
        screen.send("key", "Return")
        screen.click(*panel)
    screen.click(*_PINS)
    screen.click(960, _PINS[1] + 57)
    screen.expect("One click adds a gaze target", pins=1)
    screen.click(840, _PINS[1] + 142)
    screen.expect("One click adds a waypoint", pins=2)
    screen.hover(*_VIEWPORT)
    screen.send("key", "g", "shift+z")
    screen.send("mousemove", _VIEWPORT[0] + 90, _VIEWPORT[1] + 30)
    screen.send("click", 1)
    _type(screen, _PROMPT, "sneak, then walk")
    _type(screen, _PART, 71)
    screen.expect("A part of the prompt is moved", prompt="sneak, then at frame 71 walk")
    _save(screen, "directions")
    screen.click(_PRESS[0], _PRESS[1] + 43)
    asked = ["sneak, then at frame 71 walk", "Walk", "Plane"]
    screen.expect("Every direction reaches the press", variants=4, asked=asked, at_waypoint=True, keys=keys)
    _save(screen, "directed")
    screen.hover(*_VIEWPORT)
    screen.send("key", "--delay", 400, *["ctrl+z"] * 10, pause=2)
    screen.expect("Undo takes it all back", variants=0, pins=0, prompt="", keys=keys)
    screen.click(*_PINS)


def _choose(screen: Screen, task: str) -> None:
    """Ctrl and the wheel go round the menu."""
    screen.hover(*_TASK)
    for _ in range(12):
        if screen.state()["task"] != task:
            screen.send("keydown", "ctrl", "sleep", 0.2, "click", 5, "sleep", 0.2, "keyup", "ctrl", pause=1)
    screen.expect(f"The panel shows {task}", task=task)
    _save(screen, task)


def _pose(screen: Screen, keys: int) -> None:
    _choose(screen, "pose")
    screen.click(900, 215)
    screen.expect("Pose gives handles", variants=4, pins=6, busy=False)
    time.sleep(1)
    screen.click(*(start := screen.expect("The handles are placed", pins=6)["handle"][0]))
    screen.send("key", "g", "z")
    for down in (20, 50, 80):
        screen.send("mousemove", start[0], start[1] + down, pause=1)
    screen.send("click", 1, pause=3)
    (_, y), is_met = screen.expect("A handle is dragged", variants=4, busy=False)["handle"]
    _save(screen, "posing")
    if y < start[1] + 40 or not is_met:
        sys.exit("Failed: the hand did not follow its handle.")
    screen.click(_ACCEPT[0], _ACCEPT[1] - 4)
    screen.expect("Accept removes the handles", variants=0, pins=0)
    screen.hover(*_VIEWPORT)
    screen.send("key", "ctrl+z", pause=2)
    screen.expect("Undo brings them back", variants=4, pins=6)
    screen.click(_DISCARD[0], _DISCARD[1] - 4)
    screen.expect("Discard leaves the keys", variants=0, pins=0, keys=keys)


def _retarget_and_make_a_clip(screen: Screen, keys: int) -> None:
    screen.click(*_RIG_IN_OUTLINER)
    _choose(screen, "retarget")
    screen.click(888, 243)
    screen.click(900, 304)
    time.sleep(4)
    _save(screen, "files")
    _type(screen, _FOLDER, str(screen.folder))
    _type(screen, _FILE, "capture.bvh")
    screen.click(*_CONFIRM)
    screen.expect("A file is cleaned up and retargeted", variants=1, busy=False, keys=keys)
    _save(screen, "retargeted")
    _choose(screen, "make_clip")
    screen.click(888, 243)
    screen.click(900, 294)
    screen.expect("Make Clip cuts the pending motion", actions=["Clip", "Walk", "Walk (replaced keys)"], variants=1)
    _save(screen, "clip")
    _choose(screen, "predict")
    screen.click(_DISCARD[0], _DISCARD[1] - 26)  # Retarget has no row with More.
    screen.expect("Discard leaves the keys and the clip", variants=0, keys=keys, actions=["Clip", "Walk"])


def _use_menus_and_marks(screen: Screen, keys: int) -> None:
    screen.click(*_BODY_MAP)
    screen.send("click", "--repeat", 14, 5)
    _save(screen, "body_map")
    screen.send("mousemove", *_LOCKS, "click", "--repeat", 20, 4)
    screen.click(*_BODY_MAP)
    screen.hover(*_VIEWPORT)
    screen.send("key", "ctrl+Tab")
    screen.expect("Pose Mode", mode="POSE")
    for words, variants in (("Predict", 4), ("Discard Variants", 0), ("Clean Up", 1), ("Discard Variants", 0)):
        screen.send("key", "F3", pause=1.5)
        screen.send("type", "Followthrough " + words, pause=1.5)
        _save(screen, "search", point_away=False)
        screen.send("key", "Return")
        screen.expect(f"Search finds {words}", variants=variants, keys=keys)
    screen.click(*_PINS)
    screen.click(_PRESS[0], _PINS[1] + 32)
    screen.expect("A pin is added", pins=1)
    screen.click(*_LOCKS)
    for x in (840, 960):
        screen.click(x, _LOCKS[1] + 72)
    _save(screen, "marks")


def _type(screen: Screen, field: tuple[int, int], value: int | str) -> None:
    screen.click(*field)
    screen.send("key", "ctrl+a", "type", value)
    screen.send("key", "Return")


def _save(screen: Screen, name: str, point_away: bool = True) -> None:
    if point_away:
        screen.hover(1150, 200)
    time.sleep(1)
    screen.picture().crop((0, 28, 1058, 778)).save(screen.folder / f"{name}.png", optimize=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:])
