"""Sentences as vectors, by the shipped copy of all-MiniLM-L6-v2 (Sentence Transformers, Apache-2.0)."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path

import numpy as np

from ...core import Floats
from ...core.errors import FollowthroughError
from ...core.files import read_bytes, weights_folder
from ..onnx_sessions import open_network

SIZE = 384
FOLDER = weights_folder() / "text"
NETWORK, VOCABULARY = "encoder.onnx", "vocabulary.txt"
DAMAGED = "The files for prompts are damaged. Install Followthrough again."
_MOST_TOKENS = 126


class Encoder:
    def __init__(self, network: Path, tokenize: Callable[[str], list[int]]) -> None:
        self._session, self._tokenize = open_network(network, "Prompts need ONNX Runtime.", DAMAGED), tokenize

    def __call__(self, sentences: Iterable[str]) -> Floats:
        """`[sentence, SIZE]`, of unit length. Each runs alone, because quantising would mix it with the others."""
        vectors = []
        for sentence in sentences:
            ids = np.array([self._tokenize(sentence)], np.int64)
            inputs = {"input_ids": ids, "attention_mask": 0 * ids + 1, "token_type_ids": 0 * ids}
            mean = self._session.run(None, inputs)[0][0].mean(0)
            vectors.append(mean / np.linalg.norm(mean))
        return np.array(vectors, np.float32).reshape(-1, SIZE)


@cache
def shipped_encoder() -> Encoder:
    return Encoder(FOLDER / NETWORK, word_pieces)


def word_pieces(sentence: str) -> list[int]:
    """BERT's uncased WordPiece. The `tokenizers` library would bring a network client into the extension."""
    numbers, ids = _vocabulary(), []
    plain = "".join(one for one in unicodedata.normalize("NFD", sentence.lower()) if not unicodedata.combining(one))
    for word in re.findall(r"[^\W_]+|\S", plain):
        pieces: list[int] = []
        while word:
            mark = "##" * bool(pieces)
            size = next((size for size in range(len(word), 0, -1) if mark + word[:size] in numbers), 0)
            pieces, word = ([*pieces, numbers[mark + word[:size]]], word[size:]) if size else ([numbers["[UNK]"]], "")
        ids += pieces
    return [numbers["[CLS]"], *ids[:_MOST_TOKENS], numbers["[SEP]"]]


@cache
def _vocabulary() -> dict[str, int]:
    pieces = read_bytes(FOLDER / VOCABULARY).decode(errors="replace").replace("\r", "").split("\n")
    if "[SEP]" not in pieces:
        raise FollowthroughError(DAMAGED)
    return {piece: number for number, piece in enumerate(pieces)}
