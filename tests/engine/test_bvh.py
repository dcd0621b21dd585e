from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from followthrough import sample
from followthrough.bvh import Bvh, read_bvh, write_bvh
from followthrough.core.errors import FollowthroughError

TEXT = """HIERARCHY
ROOT Hüfte links
{
  OFFSET 0 0 0
  CHANNELS 6 Xposition Yposition Zposition Zrotation Xrotation Yrotation
  JOINT Tip
  {
    OFFSET 0 2.5 0
    CHANNELS 3 Zrotation Xrotation Yrotation
    End Site
    {
      OFFSET 0 1 0
    }
  }
}
MOTION
Frames: 2
Frame Time: 0.0333333
1 2 3 0 0 0 0 0 0
1 2 3 10.5 20 30 0 0 0
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read_data(data):
        path = tmp_path_factory.getbasetemp() / "take.bvh"
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        return read_bvh(path)

    return read_data


def test_channels_apply_in_their_written_order(read):
    clip = read(TEXT).clip()
    tip = Rotation.from_euler("ZXY", [10.5, 20, 30], degrees=True).apply([0, 2.5, 0]) + np.array([1, 2, 3])
    assert np.allclose(clip.positions[1, 1], tip)
    assert (clip.fps, clip.skeleton.bones) == (30, ("Hüfte links", "Tip"))


@pytest.mark.parametrize(
    "data",
    [
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", " \n\n"),
        TEXT.replace("  ", "\t"),
        TEXT.replace(".", ","),
        TEXT.lower(),
        TEXT.rstrip(),
        TEXT.replace("Tip\n", "Tip"),
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
    ],
    ids=range(12),
)
def test_a_file_as_tools_save_it_reads_like_the_clean_one(read, data):
    assert np.array_equal(read(data).clip().positions, read(TEXT).clip().positions)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("10.5 20 30 0 0 0", "10.5", "line 20: this frame has 4 values of 9, so the file is cut"),
        ("10.5 20 30 0 0 0\n", "10.5 20 30 0 0 -", "line 20: a value ends early, so the file is cut"),
        ("1 2 3 0 0 0", "1 2 3", "line 19: this frame has 6 values but the skeleton has 9"),
        ("10.5", "nan", "line 20: a value is infinite or not a number"),
        ("2.5", "high", "line 8: a value is not a number"),
        ("0.0333333", "0", "line 18: a frame time"),
        ("CHANNELS 3 Z", "CHANNELS 3 W", "line 9: the channels"),
        (TEXT, "", "line 1: the file ends"),
    ],
    ids=range(8),
)
def test_a_broken_file_is_refused_with_its_line(read, old, new, message):
    with pytest.raises(FollowthroughError, match=message):
        read(TEXT.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ("Frames: 2", "Frames: 0", "announces 0 frames but holds 2"),
        ("Frames: 2", "Frames: 1", "announces 1 frames but holds 2"),
        ("Frames: 2", "Frames: 99999999999", "Check that it was not cut short"),
        ("Frames: 2", "Frames: -1", "announces -1 frames"),
        ("Frames: 2\n", "", "gives no frame count"),
        ("Frames: 2", "NumFrames = 2", "as 'NumFrames'"),
        ("Frame Time:", "FrameTime :", "as 'FrameTime'"),
        ("Frames: 2\nFrame Time: 0.0333333", "Frame_Time 0.0333333\nFrames:2", "as 'Frame_Time'"),
        ("End Site\n    {", "EndSite{", "as 'EndSite'"),
        ("Xposition", "X_pos", "spells Xposition as 'X_pos'"),
    ],
)
def test_a_mended_file_has_the_clean_ones_motion_and_a_note(read, old, new, note):
    clean, mended = read(TEXT), read(TEXT.replace(old, new))
    assert np.array_equal(mended.clip().positions, clean.clip().positions) and mended.fps == 30
    assert len(mended.notes) == 1 and note in mended.notes[0] and not clean.notes


def test_a_cut_in_a_rows_last_value_is_told_from_a_wrong_count(read):
    text = TEXT.replace("Frames: 2", "Frames: 3").replace(" 0 0 0\n1", " 0 0 0.25\n1").rstrip()
    assert len(read(text + ".25").values) == 2
    with pytest.raises(FollowthroughError, match="the file is cut"):
        read(text + ".2")


def test_scale_channels_leave_the_motion_alone_and_are_held_in_new_frames(read):
    head, rows = TEXT.replace("CHANNELS 3", "CHANNELS 6 Xscale Yscale Zscale").split("0.0333333")
    scaled = read(head + "0.0333333" + rows.replace(" 0 0 0\n", " 1 2 1 0 0 0\n"))
    assert np.array_equal(scaled.clip().positions, read(TEXT).clip().positions) and "scale" in scaled.notes[0]
    assert scaled.with_clip(scaled.clip().held(2)).values[:, 6:9].tolist() == [[1, 2, 1]] * 4


@pytest.mark.parametrize(
    "name", ["左\u3000腕", "\xa0a\u2003b\u3000", "a  b\tc", "a\u2028b\x85c", ":a {b}", "#1", "End"]
)
def test_a_name_is_read_and_written_unchanged(read, tmp_path, name):
    write_bvh(read(TEXT.replace("Tip", name)), tmp_path / "out.bvh")
    assert read_bvh(tmp_path / "out.bvh").skeleton.bones[1] == name


@given(st.integers(0, len(TEXT)), st.integers(0, 30), st.binary(max_size=6))
def test_any_damage_gives_motion_or_a_clear_error(read, start, cut, junk):
    data = TEXT.encode()
    try:
        assert np.isfinite(read(data[:start] + junk + data[start + cut :]).clip().positions).all()
    except FollowthroughError as error:
        assert "line" in str(error)


@pytest.mark.parametrize("order", list(permutations("xyz")), ids="".join)
def test_written_motion_reads_back_without_flips_in_every_rotation_order(tmp_path, order):
    walk = sample.walk(40)
    spin = Rotation.from_rotvec(np.outer(np.arange(40), [0.02, 0.25, 0.05])).as_matrix()
    clip = walk.posed({0: spin})
    write_bvh(Bvh.of(clip, order), tmp_path / "out.bvh")
    again = read_bvh(tmp_path / "out.bvh")
    assert np.allclose(again.clip().positions, clip.positions, atol=1e-6)
    assert np.abs(np.diff(again.values, axis=0)).max() < 150


def test_names_in_a_legacy_code_page_keep_their_bytes(read, tmp_path):
    write_bvh(read(TEXT.encode("cp1252")), tmp_path / "out.bvh")
    assert "Hüfte links".encode("cp1252") in (tmp_path / "out.bvh").read_bytes()
