"""Draw motion as an animated picture of stick figures on a floor."""

import io
from collections.abc import Iterator, Sequence

import numpy as np
from PIL import Image, ImageDraw

from ..core import Floats, geometry
from ..palette import COLOURS

_WIDTH, _HEIGHT, _OVERSAMPLE = 640, 400, 2
_FPS = 25  # A GIF's frame time must be a whole number of hundredths of a second.
_BACKGROUND, _GRID, _SHARED = (44, 46, 51), (72, 75, 82), (205, 208, 214)
_VIEW = geometry.about_axis(0, np.array(0.28)) @ geometry.about_axis(1, np.array(-1.0))


def draw(motions: Sequence[tuple[Floats, Sequence[int]]], fps: float, first_frame: int) -> bytes:
    """Draw each `(positions[frame, bone, 3], parents)`, Y up, into one GIF. Frames where all agree are grey."""
    pictures = _pictures(motions, fps, first_frame)
    buffer = io.BytesIO()
    next(pictures).save(buffer, "GIF", save_all=True, append_images=pictures, duration=1000 // _FPS, loop=0)
    return buffer.getvalue()


def _pictures(motions: Sequence[tuple[Floats, Sequence[int]]], fps: float, first_frame: int) -> Iterator[Image.Image]:
    count = max(len(positions) for positions, _ in motions)
    frames = np.arange(0, count, fps / _FPS).astype(int)
    tracks = [positions[np.minimum(frames, len(positions) - 1)] for positions, _ in motions]
    centres = np.array([np.median(track, axis=1) for track in tracks])
    floor = min(np.percentile(track[..., 1].min(1), 10) for track in tracks)
    size = max(float(np.median(np.ptp(tracks[0][..., 1], axis=1))), float(np.ptp(tracks[0][0], axis=0).max()) / 2, 1e-9)
    spread = geometry.length((centres - centres.mean(0)) * geometry.GROUND).max()
    zoom = _OVERSAMPLE * min(0.62 * _HEIGHT / size, _WIDTH / (2 * spread + size))
    colours = _palette()
    for at, frame in enumerate(frames):
        middle = centres[:, at].mean(0) * geometry.GROUND + (floor + size / 2) * geometry.Y
        picture = Image.new("RGB", (_OVERSAMPLE * _WIDTH, _OVERSAMPLE * _HEIGHT), _BACKGROUND)
        pen = ImageDraw.Draw(picture)

        def line(points: Floats, colour: tuple[int, int, int], width: int) -> None:
            seen = ((points - middle) @ _VIEW.T)[:, :2] * [zoom, -zoom] + np.array(picture.size) / 2  # noqa: B023
            pen.line(seen.clip(-1e5, 1e5).ravel().tolist(), colour, width)  # noqa: B023

        corner = np.round(middle * 3 / size) * size / 3 * geometry.GROUND + floor * geometry.Y
        for step in np.arange(-18, 19) * size / 3:
            for along, across in ((geometry.X, geometry.Z), (geometry.Z, geometry.X)):
                line(corner + across * step + np.outer([-6, 6], along * size), _GRID, _OVERSAMPLE)
        alike = all(np.array_equal(track[at], tracks[0][at]) for track in tracks[1:]) and len(tracks) > 1
        for number in reversed(range(len(tracks))):
            colour = _SHARED if alike else COLOURS[number % len(COLOURS)]
            line(centres[number, : at + 1].repeat(2, 0) * geometry.GROUND + floor * geometry.Y, colour, _OVERSAMPLE)
            for bone, parent in enumerate(motions[number][1]):
                if parent >= 0:
                    line(tracks[number][at, [parent, bone]], colour, 3 * _OVERSAMPLE)
        picture = picture.reduce(_OVERSAMPLE)
        ImageDraw.Draw(picture).text((10, 8), f"Frame {first_frame + frame}", _SHARED)
        yield picture.quantize(palette=colours, dither=Image.Dither.NONE)


def _palette() -> Image.Image:
    """Each colour, and its blends with the background for smooth edges."""
    shares = np.linspace(0, 1, 8)[:, None, None]
    blends = np.array(_BACKGROUND) * (1 - shares) + np.array([_GRID, _SHARED, *COLOURS]) * shares
    holder = Image.new("P", (1, 1))
    holder.putpalette(blends.round().astype(int).ravel().tolist())
    return holder
