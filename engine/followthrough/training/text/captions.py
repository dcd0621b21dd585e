"""Pairs of a sentence and a moment in a clip at which the motion that it describes begins."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...analysis import actions
from ...core import Floats
from ...models.inputs import text
from .caption_file import Caption
from .encoder import hub_encoder
from .phrases import label_texts, phrases

_STRIDE = 2  # Frames between labelled windows.
_ONSET = (0.65, 0.95)  # Seconds. If a punch could come at any time, the model would learn a blur of them.
_WRITTEN_SHARE = 0.22  # The rest are labels from geometry, which are true of their own window.
_CONFIRMED = 9  # The weight of a clip whose name or captions use the label's verb. Washing windows looks like waving.
_MEAN_SHARE = 0.75  # A prompt that is recognised is given to the model as its label's own text.
_JITTER = 0.006  # Noise on each number of a sentence's vector, so that similar wordings get similar motion.


class Described(NamedTuple):
    clip: int
    frame: int
    is_mirrored: bool
    vector: Floats


class Captions:
    def __init__(
        self, clips: Sequence[Floats], names: Sequence[str], written: Sequence[Sequence[Caption]], fps: int
    ) -> None:
        """`written` has the captions of each clip."""
        self.fps = fps
        self._written = [(number, caption) for number, own in enumerate(written) for caption in own]
        self._moments: dict[str, list[tuple[int, Floats, bool]]] = defaultdict(list)
        words = [name.lower() for name in names]
        for number, caption in self._written:
            words[number] += f" {caption.text}"
        for number, joints in enumerate(clips):
            for label, is_true in actions.labels(joints, fps, _STRIDE, _ONSET).items() if len(joints) > 2 * fps else ():
                for is_mirrored, name in enumerate((label, actions.mirrored(label))) if is_true.any() else ():
                    weight = _CONFIRMED if label.split()[0].removesuffix("e") in words[number] else 1
                    self._moments[name] += [(number, np.flatnonzero(is_true) * _STRIDE, bool(is_mirrored))] * weight
        self._phrases, self._labels = phrases(), sorted(self._moments)
        # Rare labels are drawn nearly as often as common ones.
        weights = np.array([len({clip for clip, _, _ in self._moments[label]}) ** 0.2 for label in self._labels])
        self._chances = weights / weights.sum()
        sentences = {sentence for label in self._labels for sentence in self._phrases[label]}
        sentences |= {words for _, caption in self._written for words in (caption.text, actions.mirrored(caption.text))}
        ordered = sorted(sentences)
        self.vectors = dict(zip(ordered, hub_encoder()(ordered), strict=True))
        self._texts = label_texts(
            {label: [self.vectors[way] for way in self._phrases[label]] for label in self._labels}
        )

    def __len__(self) -> int:
        """The number of sentences. Short clips without captions give none, and nothing can then be drawn."""
        return len(self.vectors)

    def draw(self, random: np.random.Generator) -> Described:
        if self._written and (not self._labels or random.random() < _WRITTEN_SHARE):
            clip, caption = self._written[random.integers(len(self._written))]
            is_mirrored = random.random() < 0.5
            frame = int((caption.start + random.random() * max(caption.end - caption.start - 2, 0)) * self.fps)
            vector = self.vectors[actions.mirrored(caption.text) if is_mirrored else caption.text]
        else:
            label = self._labels[random.choice(len(self._labels), p=self._chances)]
            clip, frames, is_mirrored = self._moments[label][random.integers(len(self._moments[label]))]
            frame, ways = int(random.choice(frames)), [self.vectors[way] for way in self._phrases[label]]
            vector = self._texts[label] if random.random() < _MEAN_SHARE else ways[random.integers(len(ways))]
        return Described(clip, frame, is_mirrored, vector + _JITTER * random.normal(size=text.SIZE))


def principal_axes(sentences: Mapping[str, Floats], count: int) -> tuple[Floats, Floats]:
    """The vectors' mean, and `[size, count]` their principal axes, scaled half way to an equal spread."""
    vectors = np.array([sentences[sentence] for sentence in sorted(sentences)])
    centred = vectors - vectors.mean(0)
    variances, axes = (values[..., ::-1][..., :count] for values in np.linalg.eigh(centred.T @ centred))
    scales = (np.maximum(variances, 0) / len(vectors) + 1e-4) ** -0.25
    # One sentence alone has no spread to scale by.
    return vectors.mean(0), axes * scales / ((centred @ axes * scales).std() or scales.max())
