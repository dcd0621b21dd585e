"""Skeletons in many builds: metres, Y up, facing +Z. A name that ends in .L gets a mirrored twin."""

import numpy as np

from followthrough.core.clip import Skeleton
from followthrough.humanoid.finding import slots


def humanoid_rows(spine=3, neck=1, legs=1.0, arms=1.0, width=1.0, droop=0.0, extras=()):
    """Each bone's parent and place. `droop` lowers the arms from a T-pose, in radians."""
    hips = 0.08 + 0.85 * legs
    rows = {"root": ("", (0, 0, 0)), "hips": ("root", (0, hips + 0.05, 0))}

    def chain(parent, *bones):
        for name, place in bones:
            rows[name], parent = (parent, tuple(place)), name

    heights = np.linspace(hips + 0.13, hips + 0.36, spine)
    chain("hips", *((f"spine{at}" if at < spine - 1 else "chest", (0, y, 0)) for at, y in enumerate(heights)))
    chain(
        "chest", *((f"neck{at}", (0, hips + 0.54 + 0.05 * at, 0)) for at in range(neck)), ("head", (0, hips + 0.64, 0))
    )
    shoulder = np.array([0.18 * width, hips + 0.49, 0])

    def arm(metres):
        return shoulder + metres * arms * np.array([np.cos(droop), -np.sin(droop), 0])

    def leg(share, forward=0.0):
        return (0.09 * width, hips - 0.85 * legs * share, forward)

    twist = "twist in chain" in extras
    chain(
        "chest",
        *[("collar.L", (0.03, hips + 0.47, 0))] * ("no collars" not in extras),
        ("upper_arm.L", shoulder),
        *[("roll1.L", arm(0.13))] * twist,
        ("forearm.L", arm(0.28) - [0, 0, 0.01]),
        *[("roll2.L", arm(0.41))] * twist,
        ("hand.L", arm(0.53)),
    )
    chain(
        "hips",
        ("thigh.L", leg(0)),
        *[("roll3.L", leg(0.25, 0.005))] * twist,
        ("shin.L", leg(0.5, 0.01)),
        ("foot.L", leg(1)),
    )
    if "no toes" not in extras:
        chain("foot.L", ("toe.L", (0.09 * width, 0.02, 0.12)))
    if "fingers" in extras:
        for finger in range(5):
            chain(
                "hand.L",
                *((f"f{finger}{at}.L", np.add(arm(0.61 + 0.03 * at), [0, 0, 0.02 * finger - 0.04])) for at in range(3)),
            )
    if "twist beside" in extras:
        chain("upper_arm.L", ("side1.L", arm(0.0)), ("side2.L", arm(0.14)))
        chain("shin.L", ("side3.L", leg(0.75)))
    if "tail" in extras:
        chain("hips", *((f"tail{at}", (0, hips - 0.1 * at, -0.1 - 0.15 * at)) for at in range(7)))
    if "hair" in extras:
        chain("head", *((f"hair{at}.L", (0.1 + 0.02 * at, hips + 0.78 - 0.17 * at, -0.08)) for at in range(6)))
    if "skirt" in extras:
        for number, depth in enumerate((0.1, -0.1)):
            chain(
                "hips",
                *(
                    (f"skirt{number}{at}.L", (0.1 + 0.03 * at, hips - 0.17 * legs * at, depth * (1 + at / 4)))
                    for at in range(4)
                ),
            )
    if "wings" in extras:
        chain(
            "chest", *((f"wing{at}.L", (0.06 + 0.33 * at, hips + 0.42 + 0.1 * at, -0.12 - 0.1 * at)) for at in range(4))
        )
    if "helpers" in extras:
        chain("root", ("target.L", leg(1)), ("pole.L", leg(0.5, 0.6)))
    for name, (parent, place) in list(rows.items()):
        if name.endswith(".L"):
            rows[name[:-1] + "R"] = (parent.replace(".L", ".R"), (-place[0], *place[1:]))
    if "sword" in extras:
        chain("hand.R", ("grip", arm(0.6) * [-1, 1, 1]), ("blade", np.add(arm(0.6), [0, 0, 0.9]) * [-1, 1, 1]))
    return rows


def skeleton_of(rows):
    names = tuple(rows)
    parents = tuple(names.index(parent) if parent else -1 for parent, _ in rows.values())
    places = np.array([place for _, place in rows.values()], float)
    tails = places + (places - places[list(parents)]) * 0.4
    return Skeleton("Rig", names, parents, np.tile(np.eye(3), (len(names), 1, 1)), places, tails)


def expected(skeleton):
    sided = {slot: slot.partition("_")[2] + "." + slot[0].upper() if "_" in slot else slot for slot in slots.SLOTS}
    return {slot: name if name in skeleton.bones else "" for slot, name in sided.items()}
