"""Retarget: the same angles first, then the same touches, and then the solver. No model is needed."""

from collections.abc import Generator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..core import Floats, Mask, geometry
from ..core.body_map import ARMS
from ..core.clip import Clip
from ..core.geometry import Y, about_axis, inverse
from ..core.timing import blurred
from ..humanoid.joint_limits import Limits, limb_lines
from ..humanoid.retarget.to_body import hips_of
from ..humanoid.standard import limb_segments
from ..ik.limbs import reaching
from ..ik.solver import Solver
from ..ik.targets import GIVE, Floor, Targets
from . import digits, touches
from .figure import Figure

_SECTION_FRAMES, _OVERLAP_SECONDS = 900, 1.0
_HELD, _JUMP = 2, 0.08  # Frames at each end, so that a lone pose is a motion too, and metres.


def transfer(source: Figure, target: Figure) -> Generator[float, None, tuple[Clip, Mask]]:
    """Yields the share that is done. Returns the source's motion on the target, and `[bone]` which ones it turns.

    The motion keeps its place and heading against the rest pose, so it starts where the target's object is.
    """
    for arm in ARMS:
        target = target.with_palm(arm, source)
    turn = about_axis(1, np.array(target.forward - source.forward))
    start, end = source.origin + source.floor() * Y, target.origin + target.floor() * Y
    overlap, parts = round(_OVERLAP_SECONDS * source.clip.fps), []
    for shot in _shots(source):
        for first in shot[::_SECTION_FRAMES]:
            yield first / len(source.clip)
            stop = min(first + _SECTION_FRAMES, shot.stop)
            near = np.arange(max(first - overlap, shot.start - _HELD), min(stop + overlap, shot.stop + _HELD))
            model = source.calibration.aligned(source.clip.take(np.clip(near, shot.start, shot.stop - 1)))
            made, turned = _section(model.moved(turn, -turn @ start), source, target)
            parts.append(made.take(slice(first - near[0], stop - near[0])))
    return target.calibration.unaligned(parts[0].then(*parts[1:]).moved(np.eye(3), end)), turned


def _shots(source: Figure) -> list[range]:
    """The frames between jumps, such as that from the T-pose with which many captures begin."""
    places = source.clip.positions[:, source.clip.skeleton.body.bones]
    steps = geometry.length(np.diff(places, axis=0)).mean(1) / source.calibration.scale
    around = np.maximum(np.append(0, steps)[:-1], np.append(steps, 0)[1:])
    cuts = 1 + np.flatnonzero((steps > _JUMP) & (steps > 4 * around))
    return [range(*ends) for ends in pairwise([0, *cuts.tolist(), len(places)])]


def _section(model: Clip, source: Figure, target: Figure) -> tuple[Clip, Mask]:
    """`model` is the source's motion, aligned, over a floor at 0."""
    body, volumes, fps = target.clip.skeleton.body, (source.volume, target.volume), model.fps
    held = target.calibration.aligned(target.clip.take(np.zeros(len(model), int)))
    own = _leaning_like(model, replace(held, fps=fps).posed(_angles(model, source, target)))
    own = own.shifted(body.hips, hips_of(model.positions, model.skeleton.body) - hips_of(own.positions, body))
    rise = np.maximum(source.volume.clearance(model), -GIVE) - target.volume.clearance(own)
    own = own.shifted(body.hips, blurred(rise, 0.05 * fps)[:, None] * Y)

    ankles, stands, clearances = touches.feet(model, own, volumes)
    hands = own.rotations[:, body.ends[2:4]]
    batch = Clip.batch([reaching(own, ARMS, touches.wrists(model, own, volumes), turns=hands)])
    targets = replace(
        Targets.of(batch, np.ones(own.positions.shape[:2], bool)),
        floor=Floor(np.zeros((1, 1)), dict.fromkeys(target.volume.hulls, GIVE)),
        clearances=clearances[:, None],
    )
    targets.places[:, 0, :2], targets.planted[:, 0, :2] = ankles, stands
    solver = Solver(target.volume, Limits.of(own, np.ones(len(own), bool)), touches.solids(model, own, volumes))
    (made,) = solver.solve(batch, targets).variants()

    changes = tuple(
        clip.rotations[:, ends] @ inverse(one.clip.skeleton.rest_rotations @ one.calibration.alignments)[ends]
        for clip, one in ((model, source), (made, target))
        for ends in [clip.skeleton.body.ends[:4]]
    )
    theirs = replace(model, rotations=model.rotations @ inverse(source.calibration.alignments))
    small = digits.turned_like(theirs, made, (changes[0], changes[1]))
    made = made.posed({bone: turn @ target.calibration.alignments[bone] for bone, turn in small.items()})
    toes = touches.toes(made, target.volume, made.skeleton.rest_rotations @ target.calibration.alignments)
    return made.posed(toes), np.isin(np.arange(len(made.skeleton.bones)), [*body.bones, *small, *toes])


def _angles(model: Clip, source: Figure, target: Figure) -> dict[int, Floats]:
    """For each of the target's bones, the rotation of the source's at that place of the body."""
    theirs, body, turns = model.skeleton.body, target.clip.skeleton.body, model.rotations
    found = {body.hips: turns[:, theirs.pelvis], body.pelvis: turns[:, theirs.pelvis], body.head: turns[:, theirs.head]}
    edges, own_edges = source.calibration.spine_edges, target.calibration.spine_edges
    for at, bone in enumerate(body.spine):
        shares = np.diff(np.clip(edges, *own_edges[at : at + 2])) + 1e-9
        found[bone] = _mean(turns[:, theirs.spine], shares)
    found[body.spine[-1]] = turns[:, theirs.spine[-1]] if len(body.spine) > 1 else found[body.spine[-1]]
    neck = theirs.neck or (theirs.spine[-1], theirs.head)
    found |= dict.fromkeys(body.neck, _mean(turns[:, neck], np.ones(len(neck))))
    for collar, their_collar in zip(body.collars, theirs.collars, strict=True):
        if collar is not None:
            found[collar] = found[body.spine[-1]] if their_collar is None else turns[:, their_collar]
    _, uppers, lowers = limb_lines(model)
    hinges = turns[:, [limb.upper for limb in theirs.limbs]][..., 0]
    if target.has_hinges:
        hinges = geometry.frame(uppers + lowers, limb_segments(uppers, lowers, hinges)[0][..., 0])[..., 0]
        uppers, lowers = (line - hinges * geometry.dot(line, hinges)[..., None] for line in (uppers, lowers))
    for at, (limb, other) in enumerate(zip(body.limbs, theirs.limbs, strict=True)):
        found[limb.upper] = geometry.frame(uppers[:, at], hinges[:, at])
        found[limb.lower] = geometry.frame(lowers[:, at], turns[:, other.lower, :, 0])
        found[limb.end] = turns[:, other.end]
    return found


def _leaning_like(model: Clip, own: Clip) -> Clip:
    """Spines of other lengths put the head elsewhere with the same angles. The lower spine makes up for that."""
    body = own.skeleton.body
    line, neutral = _lines_of_back(own)
    wanted = geometry.rotate(geometry.swing(*_lines_of_back(model)[::-1]), neutral)
    spine, turn = own.positions[:, body.head] - own.positions[:, body.spine[0]], np.eye(3)
    for _ in range(2):
        turn = geometry.swing(line - spine + geometry.rotate(turn, spine), wanted) @ turn
    bones = {bone: own.rotations[:, bone] for bone in body.bones}
    return own.posed(bones | {bone: turn @ bones[bone] for bone in (*body.spine, *body.neck)})


def _lines_of_back(clip: Clip) -> tuple[Floats, Floats]:
    """`[frame, 3]`: from the hips to the head, and the same if the spine were as straight as at rest."""
    body, first = clip.skeleton.body, clip.take(slice(1))
    straight = first.posed(dict.fromkeys((body.hips, body.pelvis, *body.spine, *body.neck), np.eye(3)[None]))
    line, neutral = (one.positions[:, body.head] - hips_of(one.positions, body) for one in (clip, straight))
    return line, geometry.rotate(clip.rotations[:, body.pelvis], neutral)


def _mean(rotations: Floats, weights: Floats) -> Floats:
    total = np.einsum("fbij,b->fij", rotations, weights)
    return geometry.frame(total[..., 1], total[..., 0])
