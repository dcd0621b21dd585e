"""Sentences as vectors, by all-MiniLM-L6-v2 (Sentence Transformers, Apache-2.0), loaded from Hugging Face."""

from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from ...core import Floats
from ...core.errors import FollowthroughError

SIZE = 384
_REPOSITORY, _FILES = "Xenova/all-MiniLM-L6-v2", ("onnx/model_quantized.onnx", "tokenizer.json")


def available() -> bool:
    return all(map(find_spec, ("huggingface_hub", "tokenizers")))


def encode(sentences: Iterable[str]) -> Floats:
    """`[sentence, SIZE]`, of unit length. Each runs alone, because quantising would make it depend on the others."""
    session, tokenizer = _encoder()
    vectors = []
    for sentence in sentences:
        ids = np.array([tokenizer.encode(sentence, padding=None).ids], np.int64)
        (states,) = session.run(None, {"input_ids": ids, "attention_mask": 0 * ids + 1, "token_type_ids": 0 * ids})
        vectors.append(states[0].mean(0) / np.linalg.norm(states[0].mean(0)))
    return np.array(vectors, np.float32).reshape(-1, SIZE)


@cache
def _encoder() -> tuple[Any, Any]:
    if not available():
        raise FollowthroughError(
            'Text needs huggingface_hub and tokenizers. In a checkout, run: pip install ".[train]"'
        )
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    try:
        network, vocabulary = (hf_hub_download(_REPOSITORY, name) for name in _FILES)
    except Exception as error:  # Its errors share no narrower base class.
        raise FollowthroughError(f"Cannot load '{_REPOSITORY}' ({error}). Check the connection.") from None
    options, tokenizer = onnxruntime.SessionOptions(), Tokenizer.from_file(vocabulary).compile()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(network, options, providers=["CPUExecutionProvider"]), tokenizer
