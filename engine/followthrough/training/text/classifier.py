"""Fit the classifier that names the action in a prompt: softmax regression on a sentence's vector and its words."""

from collections import Counter

import numpy as np
import torch
from torch.nn import functional

from ...planning.prompt.meaning import OTHER, Classifier, features, terms_of, without_side
from .encoder import hub_encoder
from .paraphrases import ENDINGS, OPENINGS, OTHERS, PARAPHRASES, SUBJECTS
from .phrases import expanded, label_texts, phrases, with_subject

_SENTENCES = 260  # For each action.
_WEIGHT_DECAY = 2e-6


def sentences() -> dict[str, list[str]]:
    """For each action, whatever its side. Subjects and settings are added at random, so that they count little."""
    random, found = np.random.default_rng(0), {}
    for name, patterns in (PARAPHRASES | {OTHER: OTHERS}).items():
        own = [way for label, ways in phrases().items() if without_side(label) == name for way in ways]
        groups = [*map(expanded, patterns), *[own] * bool(own)]
        made = []
        for at in range(_SENTENCES):
            form, chance = str(random.choice(groups[at % len(groups)])), random.random()
            if chance < 0.5 and "+" in form:
                form = with_subject(str(random.choice(expanded(random.choice(SUBJECTS)))), form)
            elif chance > 0.88:
                form = f"{random.choice(OPENINGS)} {form}"
            made.append(form.replace("+", "") + f" {random.choice(ENDINGS)}" * (random.random() < 0.45))
        found[name] = list(dict.fromkeys(made))
    return found


def fit() -> Classifier:
    encode, examples = hub_encoder(), sentences()
    vectors = [encode(ways) for ways in examples.values()]
    counts = torch.tensor([len(rows) for rows in vectors])
    every = [sentence for ways in examples.values() for sentence in ways]
    seen = Counter(term for sentence in every for term in terms_of(sentence))
    terms = np.array(sorted(term for term, count in seen.items() if count > 1 + 2 * (" " in term)))
    inputs = torch.tensor(
        np.array([features(*pair, terms) for pair in zip(np.concatenate(vectors), every, strict=True)])
    )
    wanted = torch.arange(len(counts)).repeat_interleave(counts)
    weights = torch.zeros(inputs.shape[1], len(counts), requires_grad=True)
    optimizer = torch.optim.LBFGS([weights], max_iter=60, line_search_fn="strong_wolfe")

    def loss() -> torch.Tensor:
        optimizer.zero_grad()
        value = functional.cross_entropy(inputs @ weights, wanted, 1 / counts) + _WEIGHT_DECAY * weights.square().sum()
        value.backward()
        return value

    optimizer.step(loss)
    texts = label_texts({label: encode(ways) for label, ways in phrases().items()})
    return Classifier(
        np.array(list(examples)), terms, weights.detach().numpy(), np.array(list(texts)), np.array(list(texts.values()))
    )
