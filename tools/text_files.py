"""Write `weights/text/`: the sentence encoder and its vocabulary, from Hugging Face."""

import shutil

from followthrough.models.inputs import text
from followthrough.training.text import encoder

if __name__ == "__main__":
    shutil.copyfile(encoder.download(encoder.NETWORK), text.FOLDER / text.NETWORK)
    shutil.copyfile(encoder.download("vocab.txt"), text.FOLDER / text.VOCABULARY)
