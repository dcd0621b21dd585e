"""Time Stretching: the scene's frames, which the playhead and the settings count, against the frames of the keys."""

import math

from bpy.types import Scene

from followthrough.core.errors import FollowthroughError

_USUAL_RATES = (24, 25, 30, 50, 60, 100, 120)
_LAST_FRAME = 1_048_574


def check_frames(*frames: int) -> None:
    for frame in frames:
        if abs(frame) > _LAST_FRAME:
            raise FollowthroughError(f"Frame {frame} is beyond Blender's timeline. Stay within ±{_LAST_FRAME:,}.")


def key_time(scene: Scene, frame: float) -> float:
    """The time at which Blender evaluates the keys on this frame of the scene."""
    return frame * scene.render.frame_map_old / scene.render.frame_map_new


def key_frame(scene: Scene, frame: float) -> int:
    return math.floor(key_time(scene, frame) + 0.5)


def scene_frame(scene: Scene, time: float) -> int:
    return round(time * scene.render.frame_map_new / scene.render.frame_map_old)


def shot(scene: Scene) -> tuple[int, int]:
    """The keys' frames that the scene's range plays."""
    return math.floor(key_time(scene, scene.frame_start)), math.ceil(key_time(scene, scene.frame_end))


def key_rate(scene: Scene) -> float:
    """The keys' frames in a second of the character's life.

    Stretching that plays the keys at a usual rate converts between rates. Any other is slow or fast motion, and the
    model, which knows only life's own speed, is shown the motion without it.
    """
    own = scene.render.fps / scene.render.fps_base
    played = key_time(scene, own)
    return played if any(math.isclose(played, rate, rel_tol=0.015) for rate in _USUAL_RATES) else own
