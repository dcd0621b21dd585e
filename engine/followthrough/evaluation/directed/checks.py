"""The Obedience measure's check of each action, by geometry. They are written apart from training's labels.

A check takes the standard body's joints, `[frame, joint, 3]`, in metres at `FPS`. The first frame stands at the
origin on a floor at 0, and faces +Z. Its left is +X.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...analysis import gait
from ...analysis.floor import lowest_point
from ...core import Floats
from ...core.geometry import GROUND, X, Z, dot, length, unit
from ...humanoid import standard
from ...humanoid.standard import BASES, ENDS, MIDDLES, J

FPS = 24
LEFT, RIGHT = 0, 1
Check = Callable[[Floats], bool]
_ANKLES, _WRISTS, _SHOULDERS = ENDS[:2], ENDS[2:], BASES[2:]
_SLOW, _BRISK = 0.9, 1.3  # Metres a second.


def goes(direction: Floats, joints: Floats, paces: tuple[float, float] = (0.25, gait.RUNNING)) -> bool:
    """It steps at least 0.75 m, within 35 degrees of a direction, and faces as it did. Its top pace is in `paces`."""
    travel = _way(joints)[-1]
    on_course = length(travel) > 0.75 and dot(unit(travel), direction) > np.cos(np.radians(35))
    return bool(on_course and abs(_turn(joints)[-1]) < 50 and paces[0] <= _pace(joints) < paces[1] and _steps(joints))


def turns(side: int, joints: Floats) -> bool:
    return bool(50 < _turn(joints)[-1] * (1 if side == LEFT else -1) < 150)


def turns_around(joints: Floats) -> bool:
    return bool(135 < abs(_turn(joints)[-1]) < 225)


def veers(side: int, joints: Floats) -> bool:
    """It walks, and ends to that side of where it began, facing more that way."""
    sign, travel = 1 if side == LEFT else -1, _way(joints)[-1]
    return bool(sign * _turn(joints)[-1] > 35 and sign * travel[0] > 0.4 and length(travel) > 1 and _steps(joints))


def sneaks(joints: Floats) -> bool:
    """It goes forward with its head low."""
    return goes(Z, joints) and bool(np.median(_drop(joints, J.HEAD)[FPS:]) > 0.15)


def jumps(joints: Floats, forward: bool = False) -> bool:
    """Both feet leave the floor together while the hips rise, and it comes down again."""
    lowest = lowest_point(joints)
    together = length(np.diff(joints[:, _ANKLES], axis=1))[:, 0] < 0.5
    flying = (lowest > 0.08) & (_drop(joints, J.PELVIS) < -0.08) & together
    travel = _way(joints)[-1]
    placed = travel[2] > 0.4 if forward else length(travel) < 0.75
    return bool(flying.any() and lowest[flying.argmax() :].min() < 0.04 and placed)


def crouches(joints: Floats) -> bool:
    """The hips sink by 25 cm and stay over the feet."""
    over_feet = length(_hips_from_feet(joints)) < 0.3
    return _stays(joints) and _lasts((_drop(joints, J.PELVIS) > 0.25) & over_feet, 0.25)


def sits(joints: Floats) -> bool:
    """In the end the hips are low and behind the feet, the thighs are near level, and the back is up."""
    thighs = unit(joints[:, MIDDLES[:2]] - joints[:, BASES[:2]])[..., 1].mean(1)
    behind = dot(_hips_from_feet(joints), standard.heading_of(joints)[..., 2]) < -0.2
    seated = (_drop(joints, J.PELVIS) > 0.18) & (thighs > -0.5) & behind & (_back(joints)[:, 1] > 0.7)
    return bool(seated[-FPS // 2 :].all())


def bends(joints: Floats) -> bool:
    """The back leans forward by 45 degrees."""
    return (
        _stays(joints)
        and _on_feet(joints)
        and bool((dot(_back(joints), standard.heading_of(joints)[..., 2]) > 0.7).any())
    )


def picks_up(joints: Floats) -> bool:
    """A hand goes below the standing knee, and the head then comes most of the way up again."""
    low = joints[:, _WRISTS, 1].min(1) < 0.45
    return bool(low.any() and _drop(joints, J.HEAD)[low.argmax() :].min() < 0.25)


def raises(sides: tuple[int, ...], joints: Floats) -> bool:
    """These hands, and no other, go well above the shoulders."""
    rises = _rises(joints)
    others_down = all(rises[:, side].max() < 0 for side in {LEFT, RIGHT} - set(sides))
    return _lasts(rises[:, list(sides)].min(1) > 0.15, 0.25) and others_down


def waves(side: int, joints: Floats) -> bool:
    """That hand alone is up, and goes to and fro there."""
    rises = _rises(joints)
    forearms = _facing(joints)[:, standard.TIPS[2 + side]] - _facing(joints)[:, MIDDLES[2 + side]]
    up = forearms[(rises[:, side] > -0.1) & (forearms[:, 1] > 0.1)]
    return bool(rises[:, 1 - side].max() < -0.1 and max(_swings(up[:, axis], 0.06) for axis in (0, 2)) >= 3)


def kicks(side: int, joints: Floats) -> bool:
    """That foot goes high, fast and away from the body, while the other stays down."""
    foot, other = joints[:, _ANKLES[side]], joints[:, _ANKLES[1 - side]]
    out = (foot[:, 1] > 0.4) & (other[:, 1] < 0.25) & (length((foot - joints[:, J.PELVIS]) * GROUND) > 0.5)
    return bool(out.any() and _speeds(foot).max() > 2.5 and _pace(joints) < _BRISK and _on_feet(joints))


def punches(joints: Floats, sides: tuple[int, ...] = (LEFT, RIGHT)) -> bool:
    """A hand shoots out from near its shoulder to most of the arm's length, at about the shoulder's height."""
    arms, lag = (joints[:, _WRISTS] - joints[:, _SHOULDERS])[:, sides], FPS // 4
    out = (length(arms * GROUND) > 0.42) & (np.abs(arms[..., 1]) < 0.2) & (arms[..., 2] > 0.2)
    return _pace(joints) < _BRISK and bool((out[lag:] & (length(arms[lag:]) - length(arms[:-lag]) > 0.12)).any())


def throws(joints: Floats, sides: tuple[int, ...] = (LEFT, RIGHT)) -> bool:
    """A hand is drawn back above its shoulder, and within half a second is well in front, having moved fast."""
    arms = (joints[:, _WRISTS] - joints[:, _SHOULDERS])[:, sides]
    for frame, side in np.argwhere((arms[:-1, :, 1] > 0.05) & (arms[:-1, :, 2] < 0.05)):
        swing = arms[frame : frame + FPS // 2 + 1, side]
        if swing[:, 2].max() > 0.3 and _speeds(swing).max() > 2.5:
            return _on_feet(joints) and _pace(joints) < _BRISK
    return False


def reaches(side: int, joints: Floats) -> bool:
    """That hand is held out in front, further than the other, between the waist and the head."""
    arms = _facing(joints)[:, _WRISTS] - _facing(joints)[:, _SHOULDERS]
    out = (arms[:, side, 2] > 0.35) & (np.abs(arms[:, side, 1]) < 0.3) & (arms[:, 1 - side, 2] < arms[:, side, 2] - 0.1)
    return _lasts(out, 0.5) and _stays(joints)


def spreads_arms(joints: Floats) -> bool:
    arms = _facing(joints)[:, _WRISTS] - _facing(joints)[:, _SHOULDERS]
    return _lasts(((arms[..., 0] * [1, -1] > 0.38) & (np.abs(arms[..., 1]) < 0.3)).all(1), 0.5)


def claps(joints: Floats) -> bool:
    """The hands are above the hips, meet, and part and close at least twice."""
    raised = joints[joints[:, _WRISTS, 1].min(1) > joints[:, J.PELVIS, 1]]
    apart = length(raised[:, J.L_WRIST] - raised[:, J.R_WRIST])
    return bool(apart.min(initial=1) < 0.2 and _swings(apart, 0.06) >= 4 and _stays(joints))


def runs_in_place(joints: Floats) -> bool:
    """The feet go up in turn, at least six times."""
    return _stays(joints) and _swings(joints[:, J.L_ANKLE, 1] - joints[:, J.R_ANKLE, 1], 0.15) >= 6


def crawls(joints: Floats) -> bool:
    """In the last second it goes forward with its back low and a hand on the floor."""
    last = joints[-FPS:]
    is_low = last[:, J.NECK, 1].max() < 0.85 and np.median(last[:, _WRISTS, 1].min(1)) < 0.2
    return bool(is_low and _way(last)[-1, 2] > 0.15)


def gets_up(joints: Floats) -> bool:
    """It has been seated, and ends standing."""
    return bool(_drop(joints, J.PELVIS).max() > 0.18 and _drop(joints, J.HEAD)[-FPS // 2 :].max() < 0.12)


def stops(joints: Floats) -> bool:
    return bool(length(_way(joints[-FPS:])).max() < 0.1 and _drop(joints, J.HEAD)[-1] < 0.12)


def stands_still(joints: Floats) -> bool:
    return bool(length(joints - joints[0]).max() < 0.15)


def _way(joints: Floats) -> Floats:
    return (joints[:, J.PELVIS] - joints[0, J.PELVIS]) * GROUND


def _stays(joints: Floats) -> bool:
    return bool(length(_way(joints)).max() < 0.75)


def _on_feet(joints: Floats) -> bool:
    """It never kneels, crawls or lies."""
    return bool(joints[:, MIDDLES[:2], 1].max(1).min() > 0.2 and joints[:, J.PELVIS, 1].min() > 0.3)


def _pace(joints: Floats) -> float:
    """The longest way that the hips go in one second."""
    way = _way(joints)
    return float(length(way[FPS:] - way[:-FPS]).max())


def _steps(joints: Floats) -> bool:
    """It stays on its feet, and they part and close, which those of a gliding body do not."""
    return _on_feet(joints) and _swings(length(joints[:, J.L_ANKLE] - joints[:, J.R_ANKLE]), 0.08) >= 2


def _turn(joints: Floats) -> Floats:
    """`[frame]`: degrees to the left."""
    forward = standard.heading_of(joints)[..., 2]
    return np.degrees(np.unwrap(np.arctan2(forward[:, 0], forward[:, 2])))


def _facing(joints: Floats) -> Floats:
    """The joints as seen from the body's heading in each frame."""
    return joints @ standard.heading_of(joints)


def _drop(joints: Floats, joint: J) -> Floats:
    return joints[0, joint, 1] - joints[:, joint, 1]


def _rises(joints: Floats) -> Floats:
    """`[frame, side]`: the height of each wrist above its shoulder."""
    return joints[:, _WRISTS, 1] - joints[:, _SHOULDERS, 1]


def _back(joints: Floats) -> Floats:
    return unit(joints[:, J.THORAX] - joints[:, J.PELVIS])


def _hips_from_feet(joints: Floats) -> Floats:
    return (standard.hips_of(joints) - joints[:, _ANKLES].mean(1)) * GROUND


def _speeds(points: Floats) -> Floats:
    return length(np.diff(points, axis=0)) * FPS


def _lasts(holds: Floats, seconds: float) -> bool:
    return bool(np.count_nonzero(holds) >= seconds * FPS)


def _swings(values: Floats, size: float) -> int:
    """How many moves of at least `size` the values make, each against the one before."""
    count, direction, low, high = 0, 0, np.inf, -np.inf
    for value in values:
        low, high = min(low, value), max(high, value)
        if direction <= 0 and value - low >= size:
            count, direction, high = count + 1, 1, value
        elif direction >= 0 and high - value >= size:
            count, direction, low = count + 1, -1, value
    return count


def _sided(name: str, check: Callable[[int, Floats], bool]) -> dict[str, Check]:
    return {f"{name} left": partial(check, LEFT), f"{name} right": partial(check, RIGHT)}


CHECKS: dict[str, Check] = {
    "stand": stands_still,
    "stop": stops,
    "walk forward": partial(goes, Z, paces=(gait.WALKING, gait.RUNNING)),
    "walk slowly": partial(goes, Z, paces=(0.25, _SLOW)),
    "walk quickly": partial(goes, Z, paces=(_BRISK, 2.4)),
    "jog": partial(goes, Z, paces=(1.6, 3.5)),
    "run forward": partial(goes, Z, paces=(gait.RUNNING, np.inf)),
    "sprint": partial(goes, Z, paces=(3.0, np.inf)),
    "crouch walk": sneaks,
    "walk backward": partial(goes, -Z),
    "walk sideways left": partial(goes, X),
    "walk sideways right": partial(goes, -X),
    **_sided("walk turning", veers),
    **_sided("run turning", lambda side, joints: veers(side, joints) and _pace(joints) > gait.RUNNING),
    "run in place": runs_in_place,
    "crawl": crawls,
    **_sided("turn", turns),
    "turn around": turns_around,
    "spin": lambda joints: bool(np.abs(_turn(joints)).max() > 270),
    "jump": jumps,
    "jump forward": partial(jumps, forward=True),
    "crouch": crouches,
    "sit down": sits,
    "stand up": gets_up,
    "lie down": lambda joints: bool(joints[-FPS // 2 :, [J.PELVIS, J.NECK], 1].max() < 0.45),
    "bow": bends,
    "pick up": picks_up,
    **_sided("reach", reaches),
    **_sided("raise", lambda side, joints: raises((side,), joints)),
    "raise both": partial(raises, (LEFT, RIGHT)),
    "spread arms": spreads_arms,
    **_sided("wave", waves),
    "clap": claps,
    **_sided("kick", kicks),
    "punch": punches,
    **_sided("punch", lambda side, joints: punches(joints, (side,))),
    "throw": throws,
    **_sided("throw", lambda side, joints: throws(joints, (side,))),
}
