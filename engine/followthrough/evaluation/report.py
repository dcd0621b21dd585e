"""Run the chosen measures on a set of clips, and lay out their tables."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import partial

from tqdm import tqdm

from .. import pipeline, steps
from ..core.clip import Clip
from ..core.errors import FollowthroughError
from ..models.backends.runtime import Model
from ..request import Controls
from .clips import measures
from .clips.cleaning import Cleaning
from .clips.keyed import FEWEST_FRAMES, LONGEST_SECONDS, Blocking, Cycle, Hold
from .clips.landing import Landing
from .clips.lookup import Lookup
from .clips.measures import Case, Row, Scores, Summary
from .clips.posing import Posing
from .clips.variety import NewFutures, UpperBodies
from .directed.acting import Acting
from .directed.gaze import Gazes
from .directed.ground import Footing
from .directed.like import Like
from .directed.obedience import Obedience
from .directed.waypoints import Waypoints

_NO_WINDOW = "no clip is 2.5 seconds or longer"
# For each measure of clips: its cases in a clip, its summary, what a case is, and why there may be none.
_OF_CLIPS: dict[str, tuple[Callable[[str, Clip], Iterable[Case]], Callable[[Scores], Summary], str, str]] = {
    "blocking": (
        Blocking.cases,
        Blocking.summary,
        "actions",
        f"no clip is between {FEWEST_FRAMES} frames and {LONGEST_SECONDS} seconds long",
    ),
    "hold": (Hold.cases, Hold.summary, "poses", "there is no clip"),
    "cycle": (Cycle.cases, Cycle.summary, "cycles", "no clip is a cycle"),
    "landing": (Landing.cases, Landing.summary, "airborne frames", "no clip has a jump from the floor"),
    "clean-up": (Cleaning.cases, Cleaning.summary, "captures", "no clip is over two seconds long"),
    "posing": (Posing.cases, Posing.summary, "poses", "no clip is over half a second long"),
    "new-futures": (NewFutures.cases, NewFutures.summary, "pasts", _NO_WINDOW),
    "like": (Like.cases, Like.summary, "references", "no clip is over half a second long"),
}
# The measures that make their own cases, on the sample character.
_OF_SAMPLE: dict[str, tuple[Callable[[], Iterable[Case]], Callable[[Scores], Summary], str]] = {
    "obedience": (Obedience.cases, Obedience.summary, "prompts"),
    "acting": (Acting.cases, Acting.summary, "phrasings"),
    "upper-bodies": (UpperBodies.cases, UpperBodies.summary, "motions"),
    "waypoints": (Waypoints.cases, Waypoints.summary, "routes"),
    "gaze": (Gazes.cases, Gazes.summary, "targets"),
    "ground": (Footing.cases, Footing.summary, "scenes"),
}
MEASURES = ("prediction", "in-between", *_OF_CLIPS, *_OF_SAMPLE)
# The input that a measure needs, and what is said of a model without it.
_NEEDS = dict.fromkeys(
    ("in-between", "blocking", "hold", "clean-up", "waypoints", "ground"), ("mask", "cannot lead to a pose")
)
_NEEDS |= dict.fromkeys(("obedience", "acting", "upper-bodies"), ("guide", "takes no prompt")) | {
    "like": ("memory", "has no memory"),
    "new-futures": ("noise", "gives one answer"),
}
_UNITS = {"Foot slide": "/s", "Liveliness": "/s", "Seam": "/s2"}


class Evaluation:
    """The cases of each measure that applies to a model and to some named clips, which have body maps."""

    def __init__(
        self,
        model: Model,
        clips: Iterable[tuple[str, Clip]],
        only: Collection[str] = MEASURES,
        every: int = 1,
        skip: tuple[str, ...] = (),
    ) -> None:
        self.run, self.skip, self.clips = partial(pipeline.run, model), skip, list(clips)
        self.windows = [window for _, clip in self.clips for window in measures.windows(clip)][::every]
        self.of_windows: list[str] = []
        self.of_cases: list[tuple[Sequence[Case], Callable[[Scores], Summary], str]] = []
        self.left_out: list[str] = []
        for measure in MEASURES:
            if measure in only and (reason := self._add(measure, model, every)):
                self.left_out.append(f"{measure.capitalize()} is not measured: {reason}.")
        if not self.of_windows and not self.of_cases:
            raise FollowthroughError(" ".join([*self.left_out, "Choose other clips, measures or another model."]))

    def _add(self, measure: str, model: Model, every: int) -> str:
        """Take a measure in, or return why it does not apply."""
        if measure in _NEEDS and _NEEDS[measure][0] not in model.settings.spec.inputs:
            return f"the model {_NEEDS[measure][1]}"
        if measure in _OF_SAMPLE:
            make, summary, noun = _OF_SAMPLE[measure]
            self.of_cases.append((list(make())[::every], summary, noun))
        elif measure in _OF_CLIPS:
            find, summary, noun, reason = _OF_CLIPS[measure]
            if not (cases := [case for name, clip in self.clips for case in find(name, clip)][::every]):
                return reason
            self.of_cases.append((cases, summary, noun))
        elif self.windows:
            self.of_windows.append(measure)
        else:
            return _NO_WINDOW
        return ""

    def report(self, raw: bool = True, lookup: Lookup | None = None, each_step: bool = False) -> Iterator[str]:
        """The lines of the report, each as soon as it is known."""
        parts = [self._window_tables(raw, lookup, each_step)] if self.of_windows else []
        parts += [self._case_tables(raw, each_step)] if self.of_cases else []
        parts += [iter(self.left_out)] if self.left_out else []
        for number, part in enumerate(parts):
            yield from [""] * bool(number)
            yield from part

    def window_means(self, title: str, skip: tuple[str, ...], rival: Lookup | None = None) -> Row:
        rows, controls = [], Controls(skip=skip)
        for truth, frame in tqdm(self.windows, title, leave=False, disable=None):
            if "prediction" in self.of_windows:
                rows.append(measures.of_predictions(rival.run if rival else self.run, truth, frame, controls))
            if "in-between" in self.of_windows and not rival:
                rows.append(measures.of_in_betweens(self.run, truth, frame, controls))
        return measures.average(rows)

    def summaries(self, title: str, skip: tuple[str, ...]) -> list[Summary]:
        controls, summaries = Controls(skip=skip), []
        for cases, summary, noun in self.of_cases:
            progress = tqdm(cases, f"{title}: {noun}", leave=False, disable=None)
            summaries.append(summary([(case.name, case.score(self.run, controls)) for case in progress]))
        return summaries

    def _window_tables(self, raw: bool, lookup: Lookup | None, each_step: bool) -> Iterator[str]:
        references = measures.average([measures.references(*window) for window in self.windows])
        whole, count = self.window_means("Evaluating", self.skip), len(self.windows)
        others = {"Raw": self.window_means("The raw model", steps.NAMES)} if raw else {}
        if lookup:
            others["Lookup"] = self.window_means("Looking up", self.skip, lookup)
        names = [name for name in whole if name not in ("Replaced", "Slow")]
        names.sort(key=lambda name: not name.startswith(("Prediction", "In-between")))
        yield f"{count} windows of {len(self.clips)} clips. Distances are in the files' unit."
        heading = f"{'Measure':<15}{'Ratio':>7}{'Model':>10}{'Reference':>11}{'':5}"
        yield (heading + "".join(f"{name + ', ratio':>14}" for name in others)).rstrip()
        for name in names:
            reference, rows = references.get(name), (whole, *others.values())
            ratios = [f"{row[name] / reference:.3f}" if reference and name in row else "" for row in rows]
            line = f"{name:<15}{ratios[0]:>7}{whole[name]:>10.2f}{f'{reference:.2f}' if reference else '':>11}"
            yield f"{line} {_UNITS.get(name, ''):<4}{''.join(f'{ratio:>14}' for ratio in ratios[1:])}".rstrip()
        if "Slow" in whole:
            replaced = round(whole["Replaced"] * count)
            yield f"A step replaced the model's first variant in {replaced} of {count} predictions."
            slow = f"First variants under {measures.SLOW} of the true speed: {round(whole['Slow'] * count)} of {count}"
            yield slow + (f"; raw, {round(others['Raw']['Slow'] * count)}." if raw else ".")
        if each_step:
            names = [name for name in names if references.get(name)]
            yield "\nWhat each step adds to the ratio"
            yield f"{'':<16}" + "".join(f"{name:>14}" for name in names) + f"{'Slow, count':>14}" * ("Slow" in whole)
            for step in steps.NAMES:
                without = self.window_means(step, (*self.skip, step))
                cells = [f"{(whole[name] - without[name]) / references[name]:>+14.3f}" for name in names]
                if "Slow" in whole:
                    cells.append(f"{round((whole['Slow'] - without['Slow']) * count):>+14}")
                yield f"{step:<16}" + "".join(cells)

    def _case_tables(self, raw: bool, each_step: bool) -> Iterator[str]:
        summaries = self.summaries("Evaluating", self.skip)
        whole = _figures(summaries)
        columns = {"Whole": whole} | ({"Raw": _figures(self.summaries("The raw model", steps.NAMES))} if raw else {})
        yield "Hold and Landing are in heights, shares are of 1, and most other figures are ratios."
        yield f"{'Measure':<33}" + "".join(f"{title:>8}" for title in columns) + "  Cases"
        for (cases, _, noun), summary in zip(self.of_cases, summaries, strict=True):
            for name in summary.figures:
                yield f"{name:<33}{''.join(f'{row[name]:>8.3f}' for row in columns.values())}  {len(cases)} {noun}"
        yield from (f"\n{note}" for summary in summaries for note in summary.notes)
        if each_step:
            without = {step: _figures(self.summaries(step, (*self.skip, step))) for step in steps.NAMES}
            yield "\nWhat each step adds to the figure"
            yield f"{'':<33}" + "".join(f"  {step:>6}" for step in without)
            for name, value in whole.items():
                cells = (f"  {value - row[name]:>+{max(len(step), 6)}.3f}" for step, row in without.items())
                yield f"{name:<33}" + "".join(cells)


def _figures(summaries: list[Summary]) -> Row:
    return {name: value for summary in summaries for name, value in summary.figures.items()}
