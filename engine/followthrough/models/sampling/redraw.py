"""Sample a variant again, with other noise, when its first answer has a known fault."""

import numpy as np

from ...analysis.tumbling import tumbles_unasked
from .window import Sampled, Window

_RETRIES, _NOISE = 4, 0.85


def redraw_tumbles(made: Sampled, window: Window) -> Sampled:
    """Make a window again if it starts a roll or a cartwheel that no known pose calls for."""
    if window.has_known_parts or window.conditioning.noise_time < 1 or window.conditioning.is_directed:
        return made
    for row in np.flatnonzero(tumbles_unasked(made.joints, window.known)).tolist():
        for attempt in range(1, 1 + _RETRIES):
            rows = np.array([row])
            again = window.for_rows(rows, window.noise.again(rows, np.array([attempt]), _NOISE)).sample()
            if not tumbles_unasked(again.joints, window.known)[0]:
                made.replace_row(row, again, 0)
                break
    return made
