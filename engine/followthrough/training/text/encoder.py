"""The sentence encoder, loaded from Hugging Face by name."""

from functools import cache
from pathlib import Path

from ...core.errors import FollowthroughError
from ...models.inputs.text import Encoder

REPOSITORY = "Xenova/all-MiniLM-L6-v2"
NETWORK = "onnx/model_quantized.onnx"


def download(name: str) -> Path:
    from huggingface_hub import hf_hub_download  # Training without captions does not need it.

    try:
        return Path(hf_hub_download(REPOSITORY, name))
    except Exception as error:  # Its errors share no narrower base class.
        raise FollowthroughError(f"Cannot load '{REPOSITORY}' ({error}). Check the connection.") from None


@cache
def hub_encoder() -> Encoder:
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(str(download("tokenizer.json"))).compile()
    return Encoder(download(NETWORK), lambda sentence: tokenizer.encode(sentence, padding=None).ids)
