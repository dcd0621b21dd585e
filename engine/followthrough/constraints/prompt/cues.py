"""From a prompt's parts to the texts that the model gets, and when."""

from ...humanoid.retarget.excerpt import Excerpt
from ...models.sampling.directions import Cue
from .parts import PromptPart


def cues_for(parts: tuple[PromptPart, ...], excerpt: Excerpt) -> tuple[tuple[Cue, ...], list[str]]:
    return (), []
