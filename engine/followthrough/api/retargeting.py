"""Put one BVH file's motion on another's skeleton."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..bvh.rows import Rows
from ..core import Ints
from ..humanoid.finding import slots
from ..humanoid.finding.skeleton import HumanoidSkeleton
from ..retargeting.figure import Figure
from ..retargeting.transfer import transfer
from .chunks import Recording

_POSES = 200  # Of the rig's own, which show its hinges and its floor.


def retargeted(
    source: Recording, rig: Recording, corrections: tuple[slots.Picks, slots.Picks], progress: Callable[[float], None]
) -> Recording:
    """At the source's frame rate."""

    def figure(recording: Recording, frames: Ints, picks: slots.Picks) -> tuple[HumanoidSkeleton, Figure]:
        clip = recording.part(frames).clip()
        humanoid = HumanoidSkeleton.in_clip(clip, picks)
        return humanoid, Figure.of(humanoid.reduce(clip))

    own = np.arange(min(len(rig.rows), _POSES))
    (_, model), (humanoid, target) = map(figure, (source, rig), (np.arange(len(source.rows)), own), corrections)
    work = transfer(model, target)
    try:
        while True:
            progress(next(work))
    except StopIteration as end:
        values = rig.part(own[:1]).with_clip(humanoid.expand(end.value[0])).values
    return Recording(replace(rig.header, frame_time=source.header.frame_time), Rows((values,)))
