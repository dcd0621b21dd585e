from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from clips import write_walk
from followthrough import pipeline, sample
from followthrough.bvh import read_bvh
from followthrough.cli import main
from followthrough.core.geometry import length
from followthrough.evaluation.clips import measures
from followthrough.request import Controls, Request, Result
from followthrough.tasks import Predict
from shared_data import shared


@pytest.fixture(scope="module")
def windows():
    paths = sorted(shared("cmu/test").glob("*.bvh"))
    return [window for path in paths for window in measures.windows(read_bvh(path).clip())]


def test_the_protocol_gives_the_reference_values(windows):
    references = measures.average([measures.references(*window) for window in windows])
    assert len(windows) == 552
    assert [round(references[f"In-between {gap}"], 2) for gap in (12, 24, 48)] == [3.17, 7.19, 13.89]
    assert [round(references[name], 1) for name in ("Prediction", "Foot slide", "Liveliness")] == [42.5, 11.8, 53.4]


def test_the_shipped_model_meets_its_targets_on_a_sample_of_the_windows(model, windows):
    windows = windows[::5]
    references = measures.average([measures.references(*window) for window in windows])
    values = measures.average(
        [
            kind(partial(pipeline.run, model), *window, Controls())
            for window in windows
            for kind in (measures.of_predictions, measures.of_in_betweens)
        ]
    )
    targets = {"Prediction": 0.32, "In-between 12": 0.7, "In-between 24": 0.6, "In-between 48": 0.6}
    targets |= {"Foot slide": 1.2, "Liveliness": 1.15, "Seam": 1.3}
    assert values["Liveliness"] > 0.85 * references["Liveliness"]
    assert [name for name, target in targets.items() if values[name] / references[name] > target] == []


def test_the_first_variant_seldom_freezes_and_does_not_depend_on_the_seed(model, windows):
    frozen = []
    for clip, frame in windows[::10]:
        requests = (Request(Predict(frame, frame + 48), clip, Controls(1, seed)) for seed in (0, 1))
        (first,), (again,) = (pipeline.run(model, request).variants for request in requests)
        assert (first.positions == again.positions).all()
        speeds = length(np.diff(first.positions[frame - 11 :], axis=0)).mean(1)
        frozen.append(speeds[-24:].mean() < 0.3 * speeds[:11].mean())
    assert np.mean(frozen) < 0.15


def test_each_guidance_can_be_switched_from_the_command_line(tmp_path, capsys):
    write_walk(tmp_path / "walk.bvh", 64)
    tables = []
    for flags in ("--no-wmsg", "--wmsg", "--cfg 1.3", "--cfg 1.3 --tabg 1", "--blend-known", "--steps 7"):
        assert main(["evaluate", str(tmp_path), "--only", "prediction", "in-between", *flags.split()]) == 0
        tables.append(capsys.readouterr().out)
    assert len(set(tables)) == len(tables)
    assert all(name in tables[0] for name in ("Prediction", "In-between 48", "Foot slide", "Seam", "Variety"))


def test_the_lookup_finds_a_motion_that_it_has(tmp_path, capsys):
    write_walk(tmp_path / "walk.bvh", 130)
    assert main(["evaluate", str(tmp_path), "--only", "prediction", "--lookup", str(tmp_path)]) == 0
    (row,) = [line.split() for line in capsys.readouterr().out.splitlines() if line.startswith("Prediction")]
    assert 0 < float(row[-1]) < min(0.02, float(row[1]))


def test_the_report_has_the_raw_model_and_what_each_step_adds(tmp_path, capsys):
    write_walk(tmp_path / "walk.bvh", 64)
    assert main(["evaluate", str(tmp_path), "--only", "prediction", "in-between", "--each-step"]) == 0
    rows = {line.split()[0]: line.split() for line in capsys.readouterr().out.splitlines() if line.strip()}
    assert float(rows["Foot"][2]) < float(rows["Foot"][-1])
    assert float(rows["plant_feet"][-4]) < 0 == float(rows["limb_lengths"][-4])


@pytest.mark.parametrize(("speed", "slow"), [(0.3, 1), (0.5, 0)])
def test_a_first_variant_under_two_fifths_of_the_true_speed_is_slow(speed, slow):
    truth = sample.walk(60)
    slowed = replace(truth, positions=truth.positions * speed)
    row = measures.of_predictions(lambda request: Result((slowed, truth), None, None), truth, 11, Controls())
    assert row["Slow"] == slow


def test_short_clips_get_the_measures_that_apply(tmp_path, capsys):
    write_walk(tmp_path / "walk.bvh", 28)
    assert main(["evaluate", str(tmp_path), "--every", "1000"]) == 0
    out = capsys.readouterr().out
    (whole, raw) = next(line for line in out.splitlines() if line.startswith("Cycle, worst")).split()[2:4]
    assert 0 <= float(whole) < 0.5 and 0 <= float(raw) < 1
    assert all(text in out for text in ("Blocking, even", "Hold, worst", "walk.bvh"))
    assert all(name in out for name in ("Like, on a path", "Obedience, all", "Waypoints", "Gaze", "Ground, inside"))
    assert "Prediction is not measured: no clip is 2.5 seconds or longer." in out
    assert "Landing is not measured: no clip has a jump" in out


def test_one_measure_can_be_run_alone_and_for_each_step(tmp_path, capsys):
    write_walk(tmp_path / "walk.bvh", 28)
    assert main(["evaluate", str(tmp_path), "--only", "Blocking", "--no-raw", "--each-step"]) == 0
    out = capsys.readouterr().out
    assert "Raw" not in out and "Cycle, mean" not in out and "not measured" not in out
    heading, extremes = out.split("What each step adds to the figure\n")[1].splitlines()[:2]
    added = dict(zip(heading.split(), map(float, extremes.split()[2:]), strict=True))
    assert added["plant_feet"] != 0 == added["root_goal"]


@pytest.mark.parametrize(
    ("options", "reason"), [("landing", "no clip has a jump"), ("hold --model haar", "cannot lead")]
)
def test_it_is_an_error_if_no_measure_applies(tmp_path, capsys, options, reason):
    write_walk(tmp_path / "walk.bvh", 28)
    assert main(["evaluate", str(tmp_path), "--only", *options.split()]) != 0
    assert reason in capsys.readouterr().err
