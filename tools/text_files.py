"""Write `weights/text/`: the sentence encoder and its vocabulary from Hugging Face, and our classifier of prompts."""

import shutil

import numpy as np

from followthrough.models.inputs import text
from followthrough.planning.prompt.meaning import FILE
from followthrough.training.text import classifier, encoder


def main() -> None:
    shutil.copyfile(encoder.download(encoder.NETWORK), text.FOLDER / text.NETWORK)
    shutil.copyfile(encoder.download("vocab.txt"), text.FOLDER / text.VOCABULARY)
    arrays = vars(classifier.fit())
    np.savez_compressed(
        FILE, **{name: a.astype(np.float16) if a.dtype.kind == "f" else a for name, a in arrays.items()}
    )


if __name__ == "__main__":
    main()
