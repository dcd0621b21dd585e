"""Unpack the shipped models' training clips, and write their captions: `training_data.py SOURCE FOLDER`."""

import csv
import re
import sys
import tarfile
from pathlib import Path

# These move without a floor, which the models must not learn.
_UNSUPPORTED = re.compile(r"swim|^(\w+ )?fall(ing)?$|jump idle|ladder|wall jump|airplane|driving|double jump|float|fly")
_LONGEST_DESCRIBED = 10  # Seconds. The description of a longer clip is true of few of its windows.


def main(source: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    captions, names = [], set()
    for part in ("cmu", "mixed"):
        rows = [row for row in _rows(source / part / "index.csv") if row["split"] == "train"]
        rows = [row for row in rows if part == "cmu" or not _UNSUPPORTED.search(row["description"])]
        names |= {row["clip"] for row in rows}
        for row in rows:
            seconds = float(row.get("seconds") or int(row["frames"]) / 24)
            words = re.sub(r"([a-z])([A-Z])", r"\1 \2", re.sub(r"\(.*\)|[\d_]+", " ", row["description"])).split()
            if words and seconds <= _LONGEST_DESCRIBED:
                captions.append([row["clip"], "0", f"{seconds:.2f}", " ".join(words)])
        with tarfile.open(source / part / "train.tar.xz") as archive:
            for member in archive:
                if (path := Path(member.name)).stem in names and (file := archive.extractfile(member)):
                    (folder / path.name).write_bytes(file.read())
    columns = ["clip", "start_s", "end_s", "text"]
    captions += [
        [row[key] for key in columns] for row in _rows(source / "cmu" / "captions.csv") if row["clip"] in names
    ]
    with (folder / "captions.csv").open("w", newline="", encoding="utf-8") as table:
        csv.writer(table).writerows([columns, *captions])
    print(f"{len(names)} clips and {len(captions)} captions in {folder}")


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
