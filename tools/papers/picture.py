"""Draw the last poses of some futures from each recipe, beside the pose that they start from."""

import argparse

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from followthrough.core import Floats, geometry
from followthrough.palette import COLOURS

from .best_of import trained_models
from .protocols import PROTOCOLS, SAMPLES
from .windows import headings_of

_RECIPES = {"ours": "Ours", "motionwavelet": "MotionWavelet", "humanmac": "HumanMAC"}
_PASTS, _SHOWN = 3, 10
_CELL, _LABEL, _PIXELS_A_METRE, _OVERSAMPLE = np.array([110, 170]), 130, 88, 2
_VIEW = geometry.about_axis(1, np.array(0.9))
_TRAIL = (0.6, 0.8)  # Earlier poses of a future, as shares of its length.


def run(options: argparse.Namespace) -> None:
    protocol = PROTOCOLS[options.benchmark]
    takes, windows, count = protocol.read(options.data, options.validate)
    size = _CELL * [1 + _SHOWN, _PASTS * len(_RECIPES)] + [_LABEL, 0]
    picture = Image.new("RGB", tuple(_OVERSAMPLE * size), "white")
    pen = ImageDraw.Draw(picture)

    def draw(pose: Floats, column: int, row: int, colour: tuple[int, ...], width: int) -> None:
        points = np.vstack([pose, np.zeros(3)])[:, :2] * [1, -1] * _PIXELS_A_METRE
        points = _OVERSAMPLE * (points + _CELL * [column + 0.5, row + 0.45] + [_LABEL, 0])
        for joint, parent in enumerate(protocol.parents):
            pen.line(points[[joint, parent]].ravel().tolist(), colour, width)

    for number, (name, label) in enumerate(_RECIPES.items()):
        trial, (model, *_) = trained_models(name, takes, options)
        for block, at in enumerate((2 * np.arange(_PASTS) + 1) * count // (2 * _PASTS)):
            row = block * len(_RECIPES) + number
            view = headings_of(protocol, windows[at, None])[0] @ _VIEW
            pen.text((16, _OVERSAMPLE * _CELL[1] * (row + 0.4)), label, "black", ImageFont.load_default(32))
            draw(windows[at, protocol.past - 1] @ view, 0, row, (90, 90, 90), 6)
            for column, future in enumerate(trial.futures(model, windows[at], at)[:: SAMPLES // _SHOWN] @ view, 1):
                for share in _TRAIL:
                    draw(future[round(share * protocol.future)], column, row, (215, 215, 215), 3)
                draw(future[-1], column, row, tuple(3 * value // 4 for value in COLOURS[number]), 6)
    picture.reduce(_OVERSAMPLE).quantize(64).save(options.picture)
