"""Train `weights/denoiser.onnx` on the captures in a folder: `denoiser.py FOLDER STEPS`."""

import sys
from pathlib import Path

from tqdm import tqdm

from followthrough.bvh import bvh_files, read_bvh
from followthrough.cleaning.denoiser import FILE
from followthrough.core.timing import at_rate
from followthrough.humanoid.finding.skeleton import humanoid
from followthrough.humanoid.retarget.to_body import calibrate, read_joints
from followthrough.models.recipes import Plan
from followthrough.training.denoiser import train_denoiser

_FPS = 24


def main(folder: Path, steps: int) -> None:
    clips = (humanoid(read_bvh(path).clip()) for path in tqdm(bvh_files(folder), "Reading", disable=None))
    takes = [at_rate(read_joints(clip, calibrate(clip)), clip.fps, _FPS) for clip in clips]
    if max(map(len, takes)) < 4 * _FPS:
        sys.exit(f"No clip in '{folder}' is four seconds long. Add longer captures.")
    loss = train_denoiser(takes, _FPS, Plan(steps, 12, 3e-3, 0.05), FILE)
    print(f"Wrote {FILE}, with a loss of {loss:.3f}.")


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
