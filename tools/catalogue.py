"""Write `weights/acting/` from `catalogue/`: `catalogue.py SOURCE`, where that folder has the data sets."""

import csv
import re
import sys
import tarfile
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from environments import ROOT
from followthrough.acting.catalogue import FILE, Catalogue
from followthrough.acting.words import VECTORS, words_of
from followthrough.bvh import bvh_files
from followthrough.models.inputs import text
from followthrough.training.acting.stretches import catalogue_of
from followthrough.training.text.caption_file import by_file, listed, read_captions

TABLES = ROOT / "catalogue"
_SIZE = 128


def main(source: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for part in ("cmu", "mixed", "more"):
            with tarfile.open(source / part / "train.tar.xz") as archive:
                archive.extractall(folder, filter="data")
        fit(Path(folder))


def fit(folder: Path) -> None:
    marked, missing = by_file(read_captions(TABLES / "stretches.csv", "action"), bvh_files(folder), folder)
    if missing:
        raise SystemExit(f"{folder} lacks {listed(missing)}.")
    fitted = catalogue_of(marked)
    with (TABLES / "phrasings.csv").open(newline="", encoding="utf-8") as file:
        catalogue = Catalogue.of(
            replace(
                fitted[row["name"]],
                group=row["group"],
                phrasings=tuple(dict.fromkeys([row["name"], *row["phrasings"].split("|")])),
            )
            for row in csv.DictReader(file)
        )
    FILE.write_bytes(catalogue.to_bytes())
    write_words(catalogue)


def write_words(catalogue: Catalogue) -> None:
    """Each word's own sentence vector, along the principal axes, which are scaled half way to an equal spread."""
    unknown = (TABLES / "unknown.txt").read_text(encoding="utf-8")
    own = " ".join(way for entry in catalogue.entries.values() for way in entry.phrasings)
    pieces = (text.FOLDER / text.VOCABULARY).read_text(encoding="utf-8").split()
    words = [word for word in dict.fromkeys(pieces + words_of(f"{own} {unknown}")) if re.fullmatch("[a-z]{2,}", word)]
    vectors = text.shipped_encoder()(words)
    vectors -= vectors.mean(0)
    variances, axes = (values[..., ::-1][..., :_SIZE] for values in np.linalg.eigh(vectors.T @ vectors))
    vectors = vectors @ axes / variances**0.25
    texts = {
        name: np.frombuffer(one.encode(), np.uint8) for name, one in (("words", " ".join(words)), ("unknown", unknown))
    }
    np.savez_compressed(
        VECTORS, vectors=(31 * vectors / np.abs(vectors).max(1, keepdims=True)).round().astype(np.int8), **texts
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
