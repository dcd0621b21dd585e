import pickle
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from followthrough import sample
from followthrough.core import geometry
from followthrough.core.errors import FollowthroughError
from followthrough.humanoid.retarget import to_body
from papers import best_of, datasets, mpjpe
from papers.__main__ import main
from papers.protocols import PROTOCOLS
from shared_data import shared


def test_humaneva_gives_the_held_pose_check():
    protocol = PROTOCOLS["humaneva"]
    _, windows, count = protocol.read(shared("papers/data_3d_humaneva15.npz"), validate=False)
    assert len(windows) == count == 188
    assert protocol.held_pose(windows, range(count))[1:3].round(3).tolist() == [0.565, 0.749]


def test_human36m_gives_the_held_pose_check():
    takes = datasets.read_exponential_maps(shared("papers/h3.6m.tar.xz"), shared("papers/h36m_skeleton.csv"), "S5/")
    held = mpjpe.held_pose(mpjpe.windows_of(takes, "S5"))
    assert held == pytest.approx([24.3, 45.3, 77.5, 89.7, 108.7, 122.7, 132.5, 137.1], abs=0.05)


def test_the_measures_on_a_case_worked_by_hand():
    """Poses are points on a line. Both windows end their past at 0, so each counts the other's future too."""

    def poses(*places):
        return np.array(places, float)[..., None, None] * geometry.X

    windows, samples = poses([0, 1, 2], [0, -1, -3]), {0: poses([1, 5], [5, 2]), 1: poses([-1, -3], [-1, -3])}
    figures = replace(PROTOCOLS["humaneva"], past=1, future=2).measure(windows, samples).mean(0)
    assert figures.tolist() == [(5 + 0) / 2, (1.5 + 0) / 2, 0, (1.5 + 5 + 3.5 + 0) / 4, (0 + 5 + 5 + 0) / 4]


@pytest.fixture(scope="module")
def positions(tmp_path_factory):
    """Our sample walk, in the form of Human3.6M's position file."""
    walk = sample.walk(400, 50)
    joints = to_body.read_joints(walk, to_body.calibrate(walk))[:, :17] @ geometry.about_axis(0, -np.pi / 2)
    take = np.zeros((400, 32, 3), np.float32)
    take[:, PROTOCOLS["h36m"].joints] = joints
    path = tmp_path_factory.mktemp("data") / "data_3d_h36m.npz"
    subjects = {f"S{number}": {"Walking": take, "Walking 1": take} for number in (1, 5, 6, 7, 8, 9, 11)}
    np.savez_compressed(path, positions_3d=subjects)
    return path


@pytest.mark.parametrize(
    ("words", "row"), [("h36m --every 30 --recipe ours-wavelet", "MotionWavelet, published"), ("mpjpe", "Ours / held")]
)
def test_a_benchmark_is_one_command_on_a_position_file(positions, tmp_path, capsys, words, row):
    benchmark, *options = words.split()
    assert main([benchmark, str(positions), "--steps", "2", "--batch", "4", "--out", str(tmp_path), *options]) == 0
    printed = capsys.readouterr().out
    assert row in printed and "2 steps of 4" in printed and "nan" not in printed


@pytest.mark.parametrize("words", ["h36m --every 99", "mpjpe"])
def test_a_checkpoint_belongs_to_its_data_and_options(positions, tmp_path, capsys, words):
    benchmark, *options = words.split()
    data, out = tmp_path / "data.npz", tmp_path / "out"

    def run(*more, status=0):
        assert (
            main([benchmark, str(data), "--steps", "1", "--batch", "2", "--out", str(out), *options, *more]) == status
        )
        return capsys.readouterr().err

    data.write_bytes(positions.read_bytes())
    assert "Resuming" not in run()
    (first,) = out.iterdir()
    assert "Resuming" not in run("--learning-rate", "0.0001")
    subjects = {}
    for (subject, name), take in datasets.read_positions(positions).items():
        subjects.setdefault(subject, {})[name] = 1.1 * take
    np.savez(data, positions_3d=subjects)
    assert "Resuming" not in run()
    data.write_bytes(positions.read_bytes())
    assert f"Resuming '{first}'" in run("--sampling-steps", "2")
    min(set(out.iterdir()) - {first}).replace(first)
    assert "give --out another folder" in run(status=1)


def test_our_fan_learns_a_walk_and_the_picture_shows_every_recipe(positions, tmp_path, capsys):
    words = ["h36m", str(positions), "--batch", "8", "--out", str(tmp_path), "--small", "--sampling-steps", "2"]
    assert main([*words, "--steps", "120", "--every", "9"]) == 0
    held, ours = (float(line[26:].split()[1]) for line in capsys.readouterr().out.splitlines()[3:5])
    assert ours < 0.6 * held
    assert main([*words, "--steps", "1", "--picture", str(tmp_path / "futures.png")]) == 0
    assert len(Image.open(tmp_path / "futures.png").getcolors(10**6)) > 8


def test_an_ablation_is_a_paired_difference(positions, tmp_path, capsys):
    """After one step the samples are wild, and only the same noise makes a guidance of no effect show as none."""
    words = "--recipe humanmac --small --steps 1 --batch 2 --seeds 2 --sampling-steps 2 --every 11 --ablations"
    assert main(["h36m", str(positions), "--out", str(tmp_path), *words.split()]) == 0
    rows = {line[:26].strip(): line[26:].split() for line in capsys.readouterr().out.splitlines()}
    assert set(rows["CFG off"]) == {"0.000", "+-0.000"} and float(rows["No masks"][0]) != 0


def test_the_standard_error_counts_windows_and_seeds():
    values = np.add.outer([0.0, 6.0], [-4.0, 4.0])[..., None]
    assert np.allclose(best_of.mean_and_error(values), [[3], [5]])


def test_a_position_file_never_runs_code(tmp_path):
    class Planted:
        def __reduce__(self):
            return pickle.loads, (pickle.dumps(1),)

    np.savez(tmp_path / "data.npz", positions_3d={"S1": Planted()})
    with pytest.raises(FollowthroughError, match="not an array"):
        datasets.read_positions(tmp_path / "data.npz")
