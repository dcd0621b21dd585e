"""When a body sits down and gets up, and its hips and feet meanwhile. Frames are the excerpt's."""

from dataclasses import dataclass, replace

import numpy as np

from ...analysis.obstacles import Obstacles
from ...core import Floats, Mask, geometry
from ...core.body_map import LEGS, Part
from ...core.clip import Clip
from ...core.geometry import GROUND, X, Y, Z, about_axis, from_vector, inverse, length, ramp
from ...core.timing import blurred
from ...humanoid.joint_limits import limb_lines
from ...humanoid.retarget.excerpt import Excerpt
from ...humanoid.retarget.to_body import hips_of
from ...humanoid.volume import Volume
from ...ik.limbs import reaching
from ...ik.targets import Goal, Targets
from ..ground.feet import Foot
from ..route.detours import way_round
from .seat_shape import Legs, SeatShape

_SITTING, _QUICKEST, _SETTLING = 1.8, 1.0, 0.4  # Seconds to sit down or get up, and to shift on the seat.
_PACES, _TURNING = np.array([1.1, 2.6]), np.array([1.3, 0.8])  # At ease and in a hurry: metres a second, and seconds.
_ON_IT, _BEFORE_IT = 0.2, 0.45  # Metres within which the hips are on the seat already, and near enough to sit down.
_SINKING = 0.012  # Metres. Skin that bends round the hips is not as low as skin that is rigid.


@dataclass(frozen=True)
class Sitting:
    name: str
    frames: Mask
    """Those that were asked for."""
    shape: SeatShape
    hips: Floats
    ankles: Floats
    turns: Floats
    """Of the seated body: `[3]`, and each foot's `[3]` and `[3, 3]`."""
    stand: Floats
    """On the ground before the seat."""
    times: tuple[int, int, int, int] | None
    """When it begins to sit down, is seated, begins to rise, and stands. None if it cannot get there."""
    is_there: bool = False
    """Whether the body is on the seat before the new frames."""
    reason: str = ""
    """Why it is not seated in all of its frames."""

    @classmethod
    def of(
        cls,
        name: str,
        frames: Mask,
        shape: SeatShape,
        excerpt: Excerpt,
        volume: Volume,
        obstacles: Obstacles,
        after: int,
    ) -> "Sitting":
        """`after` is the frame in which the body is done with any earlier seat."""
        clip, free, fps = excerpt.aligned, excerpt.free[:, Part.ROOT], excerpt.clip.fps
        start, end = np.flatnonzero(frames)[[0, -1]].tolist()
        key = max(start - int(free[start::-1].argmin()), 0)
        last = end + int(np.append(free[end:], False).argmin())
        pose, level = clip.take(np.array([key])), obstacles.level
        before = shape.to_body(Z * (shape.toe + 0.2))
        beneath = obstacles.ground.under(before[None], -np.inf, shape.heights[-1] - 0.1)[0][0]
        floor = level if np.isnan(beneath) else float(beneath)
        feet = [Foot.of(clip.skeleton, excerpt.calibration, volume, leg) for leg in LEGS]
        turns = about_axis(1, shape.heading + np.array([0.1, -0.1])) @ inverse(np.array([foot.axes for foot in feet]))
        legs = _legs(pose, volume, -float(volume.drop(feet[0].bone, turns[0])))
        hips, ankles, _ = shape.seated(legs, floor)
        stand = shape.to_body(Z * max(ankles[2], shape.toe + legs.behind + 0.05))
        sitting = cls(
            name,
            frames,
            shape,
            shape.to_body(hips),
            shape.to_body(ankles + np.outer([0.6, -0.6], legs.width * X)),
            turns,
            stand,
            None,
        )
        if not free[frames].all():
            return replace(sitting, reason="a key or a lock holds the hips. Change the range, or remove the lock.")

        here, first = hips_of(pose.positions[0], clip.skeleton.body), max(key, after)
        if length(here - sitting.hips) < _ON_IT and first == key:
            begins, sits, sitting = key, key + round(_SETTLING * fps), replace(sitting, is_there=True)
        else:
            way = way_round(obstacles, here * GROUND, stand, level)
            distance = length(np.diff([here * GROUND, stand] if way is None else way, axis=0)).sum()
            easy, least = first + (distance / _PACES + _TURNING * min(0.4 + distance, 1)) * fps
            begins = round(max(np.clip(easy, start - _SITTING * fps, start - _QUICKEST * fps), least))
            sits = max(start, begins + round(_QUICKEST * fps))
            reason = f"the body needs {sits - first} frames to get there and sit down. Begin the pin later."
            sitting = replace(sitting, reason=reason * (sits > start))
        is_open = last == len(free)
        stands = min(end + round(_SITTING * fps), last - is_open)
        if is_open and stands - end < _QUICKEST * fps:
            end = stands = len(free)  # No time is left to get up.
        rises = end if is_open else max(min(end, stands - round(_SETTLING * fps)), sits)
        return replace(sitting, times=(begins, sits, rises, stands)) if sits <= rises < stands + is_open else sitting

    def progress(self, low: float = 0.1, high: float = 0.9) -> Floats:
        """`[frame]`: from 0 while the body stands to 1 while it is seated. It changes over this part of the way."""
        assert self.times
        begins, sits, rises, stands = self.times
        frames = np.arange(len(self.frames))
        return ramp(
            np.minimum((frames - begins) / (sits - begins), (stands - frames) / max(stands - rises, 1e-9)), low, high
        )

    @property
    def route(self) -> Goal:
        """For the planner. A body that cannot sit down in time still goes towards the seat."""
        headings, frames = np.full(len(self.frames), self.shape.heading), np.arange(len(self.frames))
        if not self.times:
            return Goal(
                self.name,
                self.frames & (self.frames[::-1].cumsum()[::-1] == 1),
                np.tile(self.stand, (len(frames), 1)),
                None,
            )
        places = self.stand + self.progress()[:, None] * (self.hips * GROUND - self.stand)
        if self.is_there:
            places[: self.times[1]] = self.hips * GROUND
        return Goal(self.name, (frames >= self.times[0]) & (frames <= self.times[3]), places, headings)

    @property
    def asked(self) -> Goal:
        """For the report."""
        return Goal(self.name, self.frames, np.tile(self.hips * GROUND, (len(self.frames), 1)), None)


def seated(batch: Clip, targets: Targets, sitting: Sitting, volume: Volume) -> tuple[Clip, Targets]:
    """The model sits on a chair of its own. Here the hips and feet go to this one, until the skin rests on it."""
    if not sitting.times:
        return batch, targets
    body, frames, (begins, sits, rises, stands) = batch.skeleton.body, np.arange(len(batch)), sitting.times
    hips, ends = hips_of(batch.positions, body), np.where(frames <= sits, begins, min(stands, len(batch) - 1))
    is_near = (
        np.minimum(*(length((hips[begins] - place) * GROUND) for place in (sitting.stand, sitting.hips))) < _BEFORE_IT
    )
    inside = ((frames > begins) & (frames < stands))[:, None] & is_near
    if not inside.any():
        return batch, targets

    # On a high seat the hips rise before they go back.
    hop = ramp(sitting.hips[1] - hips[ends][..., 1:2], -0.2, 0.05)
    usual, early, late = (
        sitting.progress(*shares)[:, None, None] for shares in ((0.1, 0.9), (0.05, 0.55), (0.45, 0.95))
    )
    shares = usual + hop * (early * Y + late * GROUND - usual)
    wanted = hips[ends] + shares * (sitting.hips - hips[ends])
    wanted += (hips - hips[ends]) * (1 - sitting.progress(0, 0.35))[:, None, None]
    batch = batch.shifted(body.hips, (wanted - hips) * inside[..., None])

    # The feet step to their places in turn, unless they leave the floor with the hips.
    own = targets.places[ends][:, :, :2]
    steps = np.stack([sitting.progress(0, 0.4), sitting.progress(0.3, 0.7)], 1)[:, None, :, None]
    steps = steps + ramp(sitting.ankles[:, 1:2] - own[..., 1:2], 0.02, 0.1) * (shares[:, :, None] - steps)
    lifts = (
        np.sin(np.pi * steps[..., :1]) * np.minimum(length((sitting.ankles - own) * GROUND)[..., None] / 3, 0.05) * Y
    )
    places, turns, planted = targets.places.copy(), targets.turns.copy(), targets.planted.copy()
    places[inside, :2] = (own + steps * (sitting.ankles - own) + lifts)[inside]
    turns[inside, :2] = geometry.slerp(
        targets.turns[ends][:, :, :2], np.broadcast_to(sitting.turns, (*own.shape, 3)), steps[..., 0]
    )[inside]
    planted[inside, :2] = False

    span, share = slice(begins, stands + 1), sitting.progress(0.5, 1)[:, None] * inside
    part = _leaning(batch.take(span), sitting.shape, volume, share[span])
    for _ in range(2):
        room = sitting.shape.room_under(_skin(reaching(part, LEGS, places[span, :, :2]), volume)) + _SINKING
        is_down = (frames[span] >= sits) & (frames[span] <= rises)
        lift = blurred(-room[np.clip(frames[span], sits, min(rises, len(batch) - 1)) - begins], 0.1 * batch.fps)
        lift = np.where(is_down[:, None], lift, lift * share[span])
        part = part.shifted(body.hips, (lift * inside[span])[..., None] * Y)
    batch = batch.with_frames(span, part)
    held = np.where((share > 0.5)[..., None], hips_of(batch.positions, body), targets.hips)
    clearances = np.where(inside[..., None], np.inf, targets.clearances)
    return batch, replace(
        targets,
        places=places,
        turns=turns,
        planted=planted,
        hips=held,
        clearances=clearances,
        seats=(*targets.seats, sitting.shape.room_under),
    )


def _legs(pose: Clip, volume: Volume, ankle: float) -> Legs:
    (bases,), (uppers,), (lowers,) = limb_lines(pose)
    body = pose.skeleton.body
    pelvis, thigh = (volume.seat[bone] for bone in (body.pelvis, body.limbs[0].upper))
    pelvis = pelvis + (pose.positions[0, body.pelvis] - bases[:2].mean(0)) @ pose.rotations[0, body.pelvis]
    under = max(-pelvis[:, 1].min(), thigh[:, 2].max()) - _SINKING
    behind = max(-pelvis[:, 2].min(), -thigh[:, 1].min(), -volume.seat[body.spine[0]][:, 2].min())
    return Legs(
        float(length(uppers[0])), float(length(lowers[0])), ankle, under, behind, float(length(bases[0] - bases[1]))
    )


def _skin(clip: Clip, volume: Volume) -> Floats:
    """`[..., point, 3]`: of the hips and the thighs. The waist folds, so it bears no weight."""
    body = clip.skeleton.body
    placed = (
        points @ inverse(clip.rotations[..., bone, :, :]) + clip.positions[..., bone, None, :]
        for bone, points in volume.seat.items()
        if bone == body.pelvis or bone not in body.spine
    )
    return np.concatenate(list(placed), -2)


def _leaning(batch: Clip, shape: SeatShape, volume: Volume, shares: Floats) -> Clip:
    """With the trunk tipped forward as far as the seat's back makes it."""
    body = batch.skeleton.body
    bones = [bone for bone in (*body.spine, body.head) if bone in volume.hulls]
    if not (len(shape.back) and bones):
        return batch
    points = np.concatenate(
        [
            volume.hulls[bone] @ inverse(batch.rotations[:, :, bone]) + batch.positions[:, :, bone, None]
            for bone in bones
        ],
        2,
    )
    points, hips = shape.from_body(points), hips_of(batch.positions, body)
    angles = (shape.back_at(points[..., 1]) - points[..., 2] - _SINKING) / np.maximum(
        points[..., 1] - hips[..., 1:2], 0.25
    )
    angles = blurred(np.clip(angles.max(2), 0, 0.6), 0.1 * batch.fps) * shares
    turn = from_vector(angles[..., None] * about_axis(1, np.array(shape.heading))[:, 0])
    leaning = batch.posed({body.hips: turn @ batch.rotations[:, :, body.hips]})
    return leaning.shifted(body.hips, hips - hips_of(leaning.positions, body))
