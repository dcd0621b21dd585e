"""What a body does in each two seconds of a clip, judged by geometry."""

import re

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core import Floats, Mask
from ..core.geometry import GROUND, length, unit
from ..humanoid import standard
from ..humanoid.standard import BASES, ENDS, MIDDLES, J
from . import gait
from .floor import floor_height, lowest_point

SECONDS = 2
SIDES = ("left", "right")


def labels(joints: Floats, fps: int, stride: int, onset: tuple[float, float] = (0.125, 1.5)) -> dict[str, Mask]:
    """For every `stride`th frame that has two seconds after it: which labels are true of those seconds.

    A jump, a strike or a gesture counts only if it begins between the seconds of `onset`.
    """
    count, moment = SECONDS * fps, fps // 4
    joints = joints - [0, floor_height(lowest_point(joints)), 0]
    headings = standard.heading_of(joints)
    poses = (joints - joints[:, :1] * GROUND) @ headings
    speeds = np.gradient(poses, axis=0) * fps

    def over(track: Floats) -> Floats:
        """`[window, ..., frame]`."""
        return sliding_window_view(track, count + 1, axis=0)[::stride]

    def begins(event: Mask, least: int = 1) -> Mask:
        earliest, latest = (round(seconds * fps) for seconds in onset)
        return ~over(event)[:, :earliest].any(1) & (over(event)[:, : latest + least].sum(1) >= least)

    travel = over((np.gradient(joints[:, 0], axis=0)[:, None] * GROUND @ headings)[:, 0] * fps)
    mean, first, last = travel.mean(2), length(travel[..., :moment].mean(2)), length(travel[..., -2 * moment :].mean(2))
    pace, way = length(mean), unit(mean)
    turn = np.degrees(np.diff(over(np.unwrap(np.arctan2(headings[:, 0, 2], headings[:, 2, 2])))[:, [0, -1]])[:, 0])
    hips, neck, air = standard.hips_of(poses)[:, 1], poses[:, J.NECK, 1], lowest_point(joints)
    feet_ahead = poses[:, ENDS[:2], 2].min(1)
    is_up, is_seated = (hips > 0.75) & (neck > 1.2), (hips < 0.62) & (feet_ahead > 0.2) & (neck > hips + 0.35)
    is_crouched = (hips < 0.64) & (feet_ahead < 0.2) & (neck > hips + 0.2) & (neck > 0.6)
    upright, leaps = over(is_up).all(1), over(air).max(1) > 0.13
    moves = (pace > gait.WALKING) & (last > 0.6 * pace)
    in_place = over(length(np.gradient(joints[:, 0], axis=0) * GROUND) * fps).mean(1) < 0.5

    found = {
        "stand": upright & (over(length(speeds).mean(1)).mean(1) < 0.06) & (pace < 0.05),
        "stop": upright & (first > 0.7) & (last < 0.15),
        "turn around": upright & (np.abs(turn) > 140) & (np.abs(turn) < 230) & (pace < 0.6),
        "spin": upright & (np.abs(turn) > 280),
        "jump": begins(air > 0.13) & (pace < 0.25) & (over(neck - hips).min(1) > 0.2),
        "jump forward": begins(air > 0.13) & (pace > 0.35) & (pace < 1.5) & (way[:, 2] > 0.8),
        "crouch": over(is_up)[:, 0] & begins(is_crouched) & over(is_crouched)[:, -1] & (pace < 0.4),
        "stay crouched": over(is_crouched).all(1) & (pace < 0.2),
        "crouch walk": (over((hips < 0.8) & (neck > 0.75) & (neck < 1.28)).mean(1) > 0.8)
        & (pace > 0.25)
        & (way[:, 2] > 0.7),
        "sit down": over(hips > 0.7)[:, 0] & over(is_seated)[:, -1],
        "stay seated": over(is_seated).all(1),
        "stand up": over(hips < 0.6)[:, 0] & over(is_up)[:, -1],
        "lie down": over(neck > 0.7)[:, 0] & over(neck < 0.4)[:, -1],
        "stay lying": over((neck < 0.4) & (hips < 0.3)).all(1) & (pace < 0.1),
        "crawl": over(neck < 0.8).all(1) & (pace > 0.15),
        "pick up": over(is_up)[:, 0] & begins((poses[:, ENDS[2:], 1].min(1) < 0.4) & (neck < 1) & (hips > 0.35)),
    }
    for verb, fits in (("walk", ~leaps & (pace < gait.RUNNING)), ("run", pace >= gait.RUNNING)):
        goes = moves & fits & over(hips > 0.7).all(1)
        ahead, straight = goes & (way[:, 2] > 0.85), np.abs(turn) < 30
        found |= {f"{verb} forward": ahead & straight, f"{verb} backward": goes & straight & (way[:, 2] < -0.8)}
        for side, sign in zip(SIDES, (1, -1), strict=True):
            found[f"{verb} sideways {side}"] = goes & straight & (sign * way[:, 0] > 0.8)
            found[f"{verb} turning {side}"] = ahead & (sign * turn > 50)
    found["walk slowly"], found["walk quickly"] = (found["walk forward"] & fits for fits in (pace < 0.75, pace > 1.4))
    found["jog"], found["sprint"] = (found["run forward"] & fits for fits in (pace < 3, pace > 3.8))

    hands, shoulders = poses[:, ENDS[2:]], poses[:, BASES[2:]]
    raised, hand_speeds = hands[..., 1] > neck[:, None] + 0.08, speeds[:, ENDS[2:]]
    on_feet = over(poses[:, ENDS[:2], 1].max(1) < 0.3).all(1)
    stands = upright & in_place
    apart, back = length(hands[:, 0] - hands[:, 1]), unit(poses[:, J.THORAX] - poses[:, J.PELVIS])
    found["bow"] = over(is_up)[:, 0] & in_place & begins((back[:, 2] > 0.7) & (hips > 0.75)) & ~found["pick up"]
    found["run in place"] = upright & (pace < 0.2) & (over(np.abs(speeds[:, ENDS[:2], 1])).mean(2).min(1) > 0.45)
    found["run in place"] &= over(np.abs(np.diff(poses[:, ENDS[:2], 1])[:, 0])).mean(1) > 0.1
    found["clap"] = stands & (over(apart).min(1) < 0.18) & (over(np.abs(np.gradient(apart)) * fps).mean(1) > 0.45)
    found["clap"] &= over(hands[..., 1].min(1) > hips + 0.1).all(1)
    at_ease = (neck > 1.38) & (hands[..., 1].max(1) < hips + 0.12) & (air < 0.05)
    is_busy = (neck < 1.25) | (hands[..., 1].max(1) > hips + 0.3)
    found["relax"] = (
        over(is_busy & (hips > 0.5))[:, 0] & over(at_ease)[:, -3 * moment :].all(1) & (last < 0.2) & in_place
    )
    found["raise both"] = stands & begins(raised.all(1), moment)
    found["spread arms"] = stands & begins((hands[:, :, 0] * [1, -1] > 0.58).all(1), moment)
    for at, (side, sign) in enumerate(zip(SIDES, (1, -1), strict=True)):
        alone = stands & ~over(raised[:, 1 - at]).any(1)
        reach, forward = hands[:, at] - shoulders[:, at], hand_speeds[:, at, 2]
        is_out = (reach[:, 2] > 0.4) & (np.abs(reach[:, 1]) < 0.25)
        is_thrust = np.maximum(forward, np.maximum(np.roll(forward, 1), np.roll(forward, 2))) > 2
        is_held_up = (hands[:, at, 1] > poses[:, MIDDLES[2 + at], 1] + 0.1) & (reach[:, 1] > 0)
        foot, other = poses[:, ENDS[at]], poses[:, ENDS[1 - at]]
        is_kicking = (foot[:, 1] > 0.5) & (foot[:, 2] > 0.4) & (other[:, 1] < 0.25)
        found |= {
            f"turn {side}": upright & (sign * turn > 60) & (sign * turn < 140) & (pace < 0.35),
            f"raise {side}": alone & begins(raised[:, at], moment),
            f"wave {side}": alone & (over(is_held_up * np.abs(hand_speeds[:, at, 0])).mean(1) > 0.3),
            f"punch {side}": in_place
            & on_feet
            & begins(is_out & (hips > 0.6) & is_thrust)
            & ~over(raised[:, at]).any(1),
            f"reach {side}": alone & begins(is_out, moment) & (over(forward).max(1) < 1.6),
            f"throw {side}": begins((reach[:, 1] > 0.1) & (forward > 3) & ~raised[:, 1 - at] & (hips > 0.6)) & ~leaps,
            f"kick {side}": begins(is_kicking & (hips > 0.7) & (neck > 1)) & (pace < 0.9),
        }
    return found


def mirrored(words: str) -> str:
    """With left and right swapped, and clockwise and its opposite."""
    for counter in ("counter clockwise", "counter-clockwise", "anticlockwise", "anti-clockwise"):
        words = words.replace(counter, "counterclockwise")
    swaps = {"left": "right", "right": "left", "clockwise": "counterclockwise", "counterclockwise": "clockwise"}
    return re.sub(r"[a-z]+", lambda word: swaps.get(word[0], word[0]), words)
