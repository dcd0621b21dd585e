"""Get each variant's body motion from the model."""

from collections.abc import Callable, Sequence

import numpy as np

from ..core import Floats
from ..core.errors import BackendError
from ..core.geometry import length
from ..humanoid.standard import ENDS, FPS
from ..models.backends.runtime import Model
from ..models.sampling.conditioning import Timeline
from ..models.sampling.rolling import Draws, complete
from ..models.sampling.window import PAST
from ..models.settings import Haar
from ..postprocess.body import motion_matching
from ..request import MAX_VARIANTS
from .job import Job

_MOST_ECHOES = 3
_CYCLE = 0.04  # Metres between two like moments of a cycle, whose echoes would all look the same.
_BOLDER = (1.3, 1.6, 2.0)
_MOST_NOISE = 2.0  # More contorts the body.
_FADED, _STIRRING = 0.45, 0.85  # A share of the known speed, and the noise that a variant gets below it.
_DISTINCT = 0.16  # Metres between two variants' hands, at full variety.


class Asker:
    """A variant never depends on which others are asked for."""

    def __init__(self, model: Model, job: Job) -> None:
        self.model, self.job, self.controls = model, job, job.controls
        self.noise_time, self.share = _departure(job.request.strength)
        self.numbers = range(self.controls.first_variant, self.controls.first_variant + self.controls.variants)

    def answers(self, progress: Callable[[float], None]) -> list[tuple[Timeline, Floats]]:
        job, timeline = self.job, self.job.timeline
        if job.holds and job.route is None:
            timeline = job.led_to_pins(self._ask(timeline, range(1))[0])
        bodies = self._ask(timeline, self.numbers, progress=progress)
        answers = [(timeline, body) for body in bodies]
        is_open = job.is_undirected and not isinstance(self.model.settings.architecture, Haar)
        echoes = job.echoes() if is_open else []
        if self.controls.locks or echoes:
            likeliest = self._ask(timeline, range(1))[0] if self.numbers[0] else bodies[0]
            if self.controls.locks:
                return [(timeline, body) for body in self._distinct(timeline, bodies, likeliest, progress)]
            if motion_matching.is_lost(echoes[0], job.new_frames(likeliest)):
                echoed = self._echoed(echoes)
                return echoed + answers[len(echoed) :]
        if is_open and self.numbers[0] == 0 and self.controls.variety and _has_faded(timeline, bodies[0]):
            # Its number is beyond the fan, and its seed fixed, so that it stays the plainest variant.
            draws = Draws(0, [MAX_VARIANTS], np.array([_STIRRING * min(2 * self.controls.variety, 1)]))
            answers[0] = timeline, self._drawn(timeline, draws, progress)[0]
        return answers

    def _distinct(
        self, timeline: Timeline, bodies: Floats, likeliest: Floats, progress: Callable[[float], None]
    ) -> Floats:
        """Locked legs say so much about the arms that a variant can repeat the likeliest. It then gets more noise."""
        free = ~timeline.known[:, ENDS[2:], 0]
        for boldness in _BOLDER if free.any() else ():
            apart = length(bodies - likeliest)[:, :, ENDS[2:]][:, free].mean(1)
            wanted = _DISTINCT * self.controls.variety * self.share * min(self.noise_time / 0.9, 1) ** 2
            alike = (apart < wanted) & (np.array(self.numbers) > 0)
            if alike.any():
                bodies[alike] = self._ask(timeline, np.array(self.numbers)[alike].tolist(), boldness, progress)
        return bodies

    def _echoed(self, echoes: list[motion_matching.Echo]) -> list[tuple[Timeline, Floats]]:
        """The first few variants, each from an echo of its own."""
        others = np.random.default_rng(self.controls.seed).permutation(range(1, min(len(echoes), 2 * _MOST_ECHOES)))
        most = 1 if echoes[0].miss < _CYCLE else _MOST_ECHOES
        ranks = [0, *others][:most] if self.controls.variety else [0] * self.numbers.stop
        timelines = {number: self.job.echoing(echoes[ranks[number]]) for number in self.numbers if number < len(ranks)}
        return [(timeline, self._ask(timeline, [number])[0]) for number, timeline in timelines.items()]

    def _ask(
        self,
        timeline: Timeline,
        numbers: Sequence[int],
        boldness: float = 1.0,
        progress: Callable[[float], None] = lambda share: None,
    ) -> Floats:
        noise = min(float(np.interp(self.controls.variety, (0, 0.5, 1), (0, 1, 1.6))) * boldness, _MOST_NOISE)
        return self._drawn(timeline, Draws(self.controls.seed, numbers, noise * (np.array(numbers) > 0)), progress)

    def _drawn(self, timeline: Timeline, draws: Draws, progress: Callable[[float], None]) -> Floats:
        bodies = complete(self.model, timeline.joints, timeline.known, draws, self.noise_time, progress)
        if not np.isfinite(bodies).all():
            raise BackendError("The model gave values that are not numbers. Choose another, or train it again.")
        return timeline.joints + self.share * (bodies - timeline.joints)


def _has_faded(timeline: Timeline, body: Floats) -> bool:
    """The likeliest motion is a mean over all futures. Where they disagree, it is a body that freezes."""
    first = int(timeline.known.all((1, 2)).argmin())
    speeds = length(np.diff(body, axis=0)).mean(1)
    past, later = speeds[max(first - PAST, 0) : first - 1], speeds[first + FPS // 2 :]
    return len(past) > 0 and len(later) >= FPS // 4 and bool(np.median(later) < _FADED * past.mean())


def _departure(strength: float | None) -> tuple[float, float]:
    """How far the original is noised, and the share of the resulting change that is kept.

    The model cannot repeat a motion exactly even from little noise, so slight changes are also scaled.
    """
    return (1.0, 1.0) if strength is None else (0.5 + 0.5 * strength, min(strength / 0.6, 1))
