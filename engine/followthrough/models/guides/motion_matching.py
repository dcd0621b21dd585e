"""Keep a style that the model would lose, by repeating an earlier part of the animator's own motion.

The likeliest motion is a mean over all futures. A dance has many, even given its memory, so the likeliest
dance fades to standing, and a cycle unlike any capture drifts towards one that it knows.
Joints are the standard body's, `[frame, joint, 3]`, at the clip's frame rate.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...analysis.gait import WALKING
from ...core import Floats, Mask, geometry
from ...core.geometry import GROUND, length
from ...humanoid import standard
from ...humanoid.retarget.excerpt import Excerpt
from ..sampling.conditioning import Conditioning
from ..sampling.variants import Answer, VariantSampler

_SHORTEST, _RECENT, _BLEND = 0.45, 0.5, 0.4  # Seconds.
# A match's distance from the current pose, as a share of an average frame's. A body that has kept moving,
# as a dancer does, will hardly stop now, so a rougher match will do for it.
_LIKENESS, _ROUGH_LIKENESS = 0.55, 0.95
_VELOCITY_SECONDS = 1 / 12  # Velocities count as the distance that they cover in this time.
_SUSTAINED_SECONDS, _SUSTAINED_SPEED = 2.5, 0.3  # A body has kept moving if it stayed above this many metres a second.
_BLEND_SPEED = 0.22  # Metres a second at which a transition closes the distance between two poses.
_SAME = 0.03  # Metres between poses that need no transition.
_PACE_KEPT = 0.8  # A walk repeats only a segment that keeps this share of its pace.
_STANDING_SECONDS, _STANDING_WITHIN = 1.5, 0.12  # A body stands if its root has stayed within so many metres.
_STRAY = 0.35  # Metres that a standing body's segment may lead away.
_FEWEST_FRAMES = 6
_FADED = 0.75  # The model's motion has faded below this share of the segment's speed.
_DRIFTED = 0.06  # It has left a cycle if it is this many metres from every pose of it.
_MOST_VARIANTS = 3
_EXACT = 0.9  # The trust in the guide from which a cycle counts as exact.
_CYCLE = 0.04  # A match within this many metres is a cycle, whose other matches would all look the same.


def repeat_cycle(answers: list[Answer], sampler: VariantSampler, excerpt: Excerpt) -> list[Answer]:
    """After an exact cycle, a variant without noise is the guide itself. The model's copy of it would drift."""
    conditioning = answers[0].conditioning
    if not conditioning.is_open or conditioning.trust[-1] < _EXACT:
        return answers
    return [
        answer if size else replace(answer, joints=conditioning.guide, contacts=None, replaced_by="repeat_cycle")
        for answer, size in zip(answers, sampler.noise().sizes, strict=True)
    ]


def repeat_past(answers: list[Answer], sampler: VariantSampler, excerpt: Excerpt) -> list[Answer]:
    """If the model's likeliest motion fades or drifts, the first few variants each repeat an earlier segment."""
    conditioning, fps, new = answers[0].conditioning, excerpt.clip.fps, excerpt.free.any(1)
    if not conditioning.is_open or "mask" not in conditioning.spec.inputs or conditioning.trust[-1] >= _EXACT:
        return answers
    matches = find_matches(excerpt.long_past, fps)
    may_drift = "guide" not in conditioning.spec.inputs  # A guide keeps the model on a cycle.
    if not matches or not _is_lost(matches[0], sampler.likeliest(answers).on_clip_frames()[new], may_drift):
        return answers
    others = sampler.noise().shared().permutation(range(1, min(len(matches), 2 * _MOST_VARIANTS)))
    most = 1 if matches[0].miss < _CYCLE else _MOST_VARIANTS
    ranks = [0, *others][:most] if sampler.variety else [0] * sampler.numbers.stop
    repeats = []
    for number, rank in zip(sampler.numbers, ranks[sampler.numbers.start :], strict=False):
        joints, known = excerpt.joints.copy(), excerpt.known.copy()
        joints[new], kept = matches[rank].repeated(joints[~new][-1], int(new.sum()), fps)
        known[new] = kept[:, None, None]
        repeating = Conditioning.of(replace(excerpt, joints=joints, known=known), conditioning.spec)
        repeats.append(replace(sampler.sample(repeating, [number])[0], replaced_by="motion_matching"))
    return repeats + answers[len(repeats) :]


@dataclass(frozen=True)
class Match:
    """Motion that begins like the present pose, and ends in it or in its mirror image."""

    joints: Floats
    mirrored: bool
    miss: float
    """Metres between its first pose and the present one."""
    stays: bool
    """Whether each repeat starts from the present place, and not from where the last one ended."""

    def repeated(self, present: Floats, count: int, fps: float) -> tuple[Floats, Mask]:
        """`count` frames after `present[joint, 3]`, and which of them are not left to the model as transitions."""
        pieces, phrase = [present[None]], self.joints
        known: list[bool] = []
        frames = np.arange(1, len(phrase))
        blend = min(max(_BLEND, self.miss / _BLEND_SPEED) * fps, len(phrase) / 2)
        while len(known) < count:
            last = pieces[-1][-1]
            turn: Floats = standard.heading_of(last) @ standard.heading_of(phrase[0]).T
            if length(geometry.to_vector(turn)) < 0.15:  # Sway, which repeats would add up to a circle.
                turn = np.eye(3)
            place = _place(present if self.stays else last, self.stays)
            placed = geometry.rotate(turn, phrase - _place(phrase[0], self.stays)) + place
            pieces.append(placed[1:] + (last - placed[0]) * (1 - geometry.smoothstep(frames / blend))[:, None, None])
            # The model leads from the animator's last key into even an exact repeat.
            transition = blend if self.miss >= _SAME else 0 if known else blend / 3
            known += (frames >= transition).tolist()
            phrase = standard.mirrored(phrase) if self.mirrored else phrase
        return np.concatenate(pieces)[1 : count + 1], np.array(known[:count])


def find_matches(past: Floats, fps: float) -> list[Match]:
    """Earlier segments that match the current pose, best match first."""
    shortest = max(round(_SHORTEST * fps), 3)
    if len(past) <= shortest:
        return []
    # A cycle may leave out its last frame, which would be the one before its first.
    past = np.concatenate([2 * past[:1] - past[1:2], past])
    poses = standard.poses_of(past)
    steps = np.diff(poses, axis=0, prepend=2 * poses[:1] - poses[1:2]) * fps
    speeds, recent = length(steps).mean(1) + 1e-9, int(np.clip(round(_RECENT * fps), 1, len(past)))
    lately = np.convolve(speeds, np.ones(recent) / recent, "valid")[-round(_SUSTAINED_SECONDS * fps) :]
    sustained = len(past) > _SUSTAINED_SECONDS / 2 * fps and lately.min() > _SUSTAINED_SPEED
    second = min(round(fps), len(past) - 1)
    paces = length((past[second:, 0] - past[:-second, 0]) * GROUND) * fps / second
    strays = length((past[:, 0] - past[-1, 0]) * GROUND)
    stays = bool(strays[-round(_STANDING_SECONDS * fps) :].max() < _STANDING_WITHIN)
    found = []
    for mirrored in (False, True):
        view = standard.mirrored if mirrored else np.asarray
        misses = length(view(poses) - poses[-1]).mean(1)
        distances = misses + _VELOCITY_SECONDS * length(view(steps) - steps[-1]).mean(1)
        limit = (_ROUGH_LIKENESS if sustained else _LIKENESS) * np.median(distances)
        for frame in np.argsort(distances[:-shortest]).tolist():
            if distances[frame] >= limit:
                break
            dip = distances[frame] <= distances[max(frame - shortest // 2, 0) : frame + shortest // 2 + 1].min()
            has_room = (len(past) - frame) / fps > 1.5 * misses[frame] / _BLEND_SPEED
            keeps_pace = paces[-1] < WALKING or paces[min(frame, len(paces) - 1) :].min() > _PACE_KEPT * paces[-1]
            keeps_place = not stays or (strays[frame] < _STANDING_WITHIN * 2 and strays[frame:].max() < _STRAY)
            as_lively = (0.4 if sustained else 0.6) < lately[-1] / speeds[frame:].mean() < 2
            if dip and has_room and keeps_pace and keeps_place and as_lively:
                found.append((distances[frame], Match(view(past[frame:]), mirrored, float(misses[frame]), stays)))
    return [match for _, match in sorted(found, key=lambda pair: pair[0])]


def _is_lost(match: Match, made: Floats, may_drift: bool) -> bool:
    """Whether the model's motion has faded, or has left a cycle."""
    own, made = standard.poses_of(match.joints), standard.poses_of(made[len(made) // 3 :])
    if len(made) < _FEWEST_FRAMES:
        return False
    own_speed, speed = (length(np.diff(poses, axis=0)).mean() for poses in (own, made))
    own = np.concatenate([own, standard.mirrored(own)]) if match.mirrored else own
    sampled = made[:: 1 + len(made) // 24, None]
    drifted = may_drift and match.miss < _SAME and length(sampled - own).mean(2).min(1).mean() > _DRIFTED
    return bool(speed < _FADED * own_speed or drifted)


def _place(pose: Floats, stays: bool) -> Floats:
    """A body that stays sways over its feet."""
    return (pose[standard.ENDS[:2]].mean(0) if stays else pose[0]) * GROUND
