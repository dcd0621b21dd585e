import tarfile
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clips import in_place, write_clip
from followthrough import FollowthroughError, Motion, Pin, pipeline, sample
from followthrough.bvh import read_bvh
from followthrough.cleaning.damage import Damage, summary
from followthrough.cleaning.tracks import Tracks
from followthrough.cli import main
from followthrough.core import geometry
from followthrough.core.geometry import length
from followthrough.evaluation.clips.cleaning import best_blur
from followthrough.evaluation.clips.damage import TRACKER_FAULTS, frozen, swapped, trembling
from followthrough.evaluation.clips.measures import distance, foot_slide, height_of
from followthrough.humanoid.finding.skeleton import humanoid
from followthrough.humanoid.retarget.to_body import calibrate
from followthrough.request import Controls, Request
from followthrough.tasks import CleanUp, clean_up
from followthrough.worker import wire
from shared_data import shared

WALK = sample.walk(120)
BODY = WALK.skeleton.body
SPOILT = trembling(WALK, np.random.default_rng(0))


@pytest.fixture
def mend(model):
    def mended(clip, start=0, end=None, variants=1, **options):
        task = CleanUp(start, len(clip) - 1 if end is None else end, includes_ends=True, **options)
        return pipeline.run(model, Request(task, clip, Controls(variants)))

    return mended


def miss(result, truth=WALK):
    return distance(result.variants[0].positions, truth.positions)


@pytest.mark.parametrize("fps", [24, 60])
def test_tremor_is_mended_better_than_by_any_blur(mend, fps):
    truth = WALK.at_rate(fps)
    spoilt = trembling(truth, np.random.default_rng(1))
    result = mend(spoilt)
    assert miss(result, truth) < 0.8 * best_blur(spoilt, truth)
    assert result.mended[:, Damage.TREMOR, 0].all() and not result.mended[:, Damage.SWAPPED, 0].any()


def test_a_clean_motion_stays_and_nothing_is_marked(mend):
    result = mend(WALK)
    assert length(result.variants[0].positions - WALK.positions).max() < 0.008 and not result.mended.any()


def test_wild_frames_are_found_and_nothing_else(mend):
    tracks = Tracks.of(WALK)
    tracks.turns[[30, 70, 71], BODY.limbs[2].upper] @= geometry.from_vector(np.array([0.3, 0.5, 0.4]))
    result = mend(tracks.posed())
    assert np.flatnonzero(result.mended[:, Damage.WILD, 0]).tolist() == [30, 70, 71]
    assert length(result.variants[0].positions - WALK.positions).max() < 0.02


def test_the_model_fills_a_freeze_but_a_hold_stays(mend):
    result = mend(spoilt := frozen(WALK, slice(50, 68)), variants=2)
    assert np.flatnonzero(result.mended[:, Damage.FROZEN, 0]).tolist() == list(range(50, 68))
    assert miss(result) < 0.15 * distance(spoilt.positions, WALK.positions)
    assert 0 < distance(*(one.positions for one in result.variants)) < 0.02
    assert not mend(WALK.take(np.r_[:50, [49] * 18, 50:100])).mended[:, Damage.FROZEN, 0].any()


def test_one_frozen_arm_is_made_again_and_the_rest_stays(mend):
    tracks, arm = Tracks.of(WALK), BODY.bones_of(2)
    tracks.turns[50:64, arm] = tracks.turns[49, arm]
    misses = [
        length(one.positions - WALK.positions)[50:64] for one in (mend(tracks.posed()).variants[0], tracks.posed())
    ]
    assert misses[0][:, arm[-1]].mean() < 0.75 * misses[1][:, arm[-1]].mean() and misses[0][:, BODY.head].max() < 0.005


@pytest.mark.parametrize("clip", [WALK, SPOILT], ids=["clean", "trembling"])
def test_swapped_legs_are_put_back(mend, clip):
    result = mend(swapped(clip, slice(42, 70)))
    assert np.abs(np.flatnonzero(result.mended[:, Damage.SWAPPED, 0])[[0, -1]] - [42, 69]).max() <= 1
    assert miss(result) < 1.2 * miss(mend(clip)) + 0.002


@pytest.mark.parametrize("frames", [8, 13, 18])
def test_a_freeze_of_half_a_stride_is_not_taken_for_a_swap(mend, frames):
    marks = mend(frozen(SPOILT, slice(50, 50 + frames))).mended
    assert marks[:, Damage.FROZEN].sum() == frames and not marks[:, Damage.SWAPPED].any()


def test_a_drifting_root_stops_sliding_the_feet(mend):
    drift = np.outer(0.12 * np.sin(np.arange(len(WALK)) / 9), geometry.X)
    result = mend(spoilt := WALK.shifted(BODY.hips, drift))
    assert foot_slide(result.variants[0], 0) < 0.5 * foot_slide(spoilt, 0) and result.mended[:, Damage.FEET, 0].any()


@pytest.mark.parametrize("kind", [kind for kind in TRACKER_FAULTS if kind != "limb frozen"])
def test_what_trackers_do_is_mended_and_named(mend, kind):
    # Seed 3 tilts the floor so that this walk is upright on it, as on a true slope, which stays.
    spoilt = TRACKER_FAULTS[kind](WALK, slice(40, 54), np.random.default_rng(0 if kind == "tilted floor" else 3))
    result = mend(spoilt)
    most = 0.4 if kind == "tilted floor" else 0.3  # A straight walk says little of a tilt to its side.
    assert miss(result) < most * distance(np.nan_to_num(spoilt.positions), WALK.positions)
    assert result.mended[..., 0].any() and not result.mended[:, [Damage.LOST, Damage.FLIPPED, Damage.ROOT], 1].any()


@pytest.mark.parametrize(
    ("archive", "names"),
    [("cmu/val", ["114_11_2", "81_07", "108_25"]), ("more/terrain", ["83_03", "74_15", "143_17", "14_27"])],
    ids=["seldom on its feet", "steps and slopes"],
)
def test_a_clean_capture_keeps_its_root_and_its_height(mend, archive, names, tmp_path):
    with tarfile.open(shared(f"{archive}.tar.xz")) as files:
        for member in files:
            if member.name.endswith(tuple(f"{name}.bvh" for name in names)):
                (tmp_path / member.name.rpartition("/")[2]).write_bytes(files.extractfile(member).read())
    clips = [humanoid(read_bvh(path).clip()).take(slice(108)) for path in tmp_path.iterdir()]
    assert len(clips) == len(names)
    for clip in clips:
        result = mend(clip)
        assert not result.mended[:, Damage.ROOT, 0].any() and miss(result, clip) < 0.005 * height_of(clip)


def test_a_cycle_in_place_gets_no_travel(mend):
    cycle = in_place(WALK)
    assert miss(mend(cycle), cycle) < 0.005


def test_a_held_end_does_not_hide_the_tremor_before_it(mend):
    (made,) = mend(SPOILT.held(len(SPOILT))).variants
    assert distance(made.positions[: len(WALK)], WALK.positions) < 1.15 * miss(mend(SPOILT))


def test_a_keyed_snap_that_overshoots_stays(mend):
    tracks = Tracks.of(WALK.take(np.zeros(30, int)))
    angles = np.interp(np.arange(30), [0, 8, 12, 13, 15, 18], [0, 0, -0.2, 1.5, 1.15, 1.2])
    tracks.turns[:, BODY.limbs[2].upper] @= geometry.from_vector(np.outer(angles, geometry.X))
    result = mend(snap := tracks.posed())
    assert length(result.variants[0].positions - snap.positions).max() < 0.002 and not result.mended.any()


def test_what_a_lock_keeps_from_being_mended_is_named_as_left(mend):
    spoilt = TRACKER_FAULTS["height drifts"](WALK, slice(0), np.random.default_rng(3))
    assert "Left: wrong root (frames 1 to 120)" in summary(mend(spoilt, lock=("ROOT",)).mended, 1)


def test_only_clean_up_takes_a_file_with_frames_that_are_not_numbers(tmp_path):
    path = write_clip(WALK, tmp_path / "lost.bvh")
    lines, truth = path.read_text().splitlines(), Motion.read(path)
    lines[-60:-55] = [" ".join(["nan"] * len(lines[-1].split()))] * 5
    path.write_text("\n".join(lines))
    with pytest.raises(FollowthroughError, match="clean the file up"):
        Motion.read(path).predict()
    for made in (*Motion.read(path).clean_up(), Motion.read(path).retarget(truth, clean_up=True)):
        assert made.notes[0] == "Mended: lost tracking (frames 60 to 64)."
        assert distance(made.positions, truth.positions) < 0.01 * np.ptp(truth.positions[..., 1])


def test_sunken_feet_come_up(mend):
    dip = np.outer(-0.07 * geometry.smoothstep(2 - np.abs(np.arange(len(WALK)) - 60) / 9), geometry.Y)
    (made,) = mend(WALK.shifted(BODY.hips, dip)).variants
    feet = [limb.end for limb in BODY.limbs[:2]]
    assert (made.positions - WALK.positions)[54:66, feet, 1].max(1).min() > -0.025


@settings(max_examples=6)
@given(st.integers(0, 100), st.integers(2, 19), st.sampled_from(["LEFT_LEG", "RIGHT_ARM", "HEAD", "ROOT"]))
def test_a_lock_and_the_frames_outside_the_range_stay(model, start, count, lock):
    (made,) = pipeline.run(model, Request(CleanUp(start, start + count, lock=(lock,)), SPOILT, Controls(1))).variants
    moves = length(made.positions - SPOILT.positions)
    held = {"LEFT_LEG": BODY.limbs[0].end, "RIGHT_ARM": BODY.limbs[3].end, "HEAD": BODY.head, "ROOT": BODY.hips}[lock]
    assert max(moves[: start + 1].max(), moves[start + count :].max(), moves[:, held].max()) < 1e-9 < moves.max()


def test_strength_goes_from_nothing_to_all(mend):
    moves = [miss(mend(SPOILT, strength=strength), SPOILT) for strength in (0, 0.4, 0.8, 1)]
    assert moves[0] < 1e-9 and moves == sorted(moves)


@pytest.mark.parametrize(("frames", "fps"), [(3, 24), (7, 120), (20, 1), (40, 12)])
def test_a_short_or_coarse_clip_is_no_worse(mend, frames, fps):
    truth, spoilt = (replace(one.take(slice(frames)), fps=fps) for one in (WALK, SPOILT))
    assert miss(mend(spoilt), truth) < 1.3 * distance(spoilt.positions, truth.positions)


def test_the_marks_cross_the_pipe(mend):
    result = mend(SPOILT, 5, 50).trimmed()
    assert (wire.unpack(wire.pack({"result": result})[8:])["result"].mended == result.mended).all()


def test_sections_join_without_a_jolt(tmp_path, monkeypatch):
    truth = sample.walk(400)
    motion = Motion.read(write_clip(trembling(truth, np.random.default_rng(2)), tmp_path / "in.bvh"))
    (whole,) = motion.clean_up()
    monkeypatch.setattr(clean_up, "_SECTION_SECONDS", (4, 4))
    shares = []
    (joined,) = motion.clean_up(progress=shares.append)
    metre = calibrate(truth).scale * np.ptp(whole.positions[..., 1]) / np.ptp(truth.positions[..., 1])
    assert len(shares) == 4 and length(np.diff(joined.positions - whole.positions, 2, axis=0)).max() < 0.01 * metre
    assert whole.notes[0].startswith("Mended: tremor (frames 0 to 399), wild frames (")
    with pytest.raises(FollowthroughError, match="no pins"):
        motion.clean_up(pins=[Pin("LEFT_FOOT", 1, 5)])


def test_the_command_takes_a_folder_and_goes_on_past_a_bad_file(tmp_path, capsys):
    source = tmp_path / "takes"
    (source / "day 2").mkdir(parents=True)
    write_clip(SPOILT, source / "day 2" / "shaky.bvh")
    write_clip(WALK, source / "good.bvh")
    (source / "bad.bvh").write_text("HIERARCHY")
    before = {path: path.read_bytes() for path in source.rglob("*.bvh")}
    assert main(["clean-up", str(source), "-o", str(tmp_path / "clean")]) == 1
    out, error = capsys.readouterr()
    heading, bad, shaky, good = out.splitlines()
    assert "Tremor" in heading and bad.split() == ["bad.bvh", "failed"] and "1 of 3 files" in error
    assert "5.0 s" in shaky and good.split() == ["good.bvh", *"--------"]
    assert len(read_bvh(tmp_path / "clean" / "day 2" / "shaky.bvh").values) == len(WALK)
    for output in (source, source / "day 2"):
        assert main(["clean-up", str(source), "-o", str(output)]) == 1
    assert main(["clean-up", str(source / "good.bvh"), "-o", str(source / "good.bvh")]) == 1
    assert {path: path.read_bytes() for path in source.rglob("*.bvh")} == before
