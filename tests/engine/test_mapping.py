import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from clips import at
from followthrough import sample
from followthrough.bvh import Bvh, read_bvh, write_bvh
from followthrough.cli import main
from followthrough.core import geometry
from followthrough.core.errors import FollowthroughError
from followthrough.humanoid.finding import names, slots
from followthrough.humanoid.finding.skeleton import HumanoidSkeleton, pick_bones
from shared_data import shared
from skeletons import expected, humanoid_rows, skeleton_of

EXTRAS = (
    "fingers",
    "twist beside",
    "twist in chain",
    "tail",
    "hair",
    "skirt",
    "wings",
    "helpers",
    "sword",
    "no collars",
    "no toes",
)
NO_POSES = np.empty((0, 0, 3))


def found(skeleton, new_names=None, forward=geometry.Z):
    """The picks by the skeleton's own names, however it was named for the search."""
    new_names = tuple(new_names or (f"bone{at}" for at in range(len(skeleton.bones))))
    picks = pick_bones(replace(skeleton, bones=new_names), NO_POSES, forward, {})
    return {slot: name and skeleton.bones[new_names.index(name)] for slot, name in picks.items()}


def long_arms_with_twist_bones(*extras, **build):
    build = {"legs": 0.7, "arms": 1.2, "width": 0.85} | build
    return humanoid_rows(extras={"twist in chain", *extras}, **build)


@settings(max_examples=150)
# In these the upper arm alone has the proportions of a whole arm.
@example(long_arms_with_twist_bones("skirt", "sword", "tail", spine=6, neck=2), 17, 100)
@example(long_arms_with_twist_bones("wings", "no toes", spine=5, neck=0, legs=0.814, droop=0.161), 12, 0.01)
# In these the stretch from one twist bone to the next has them.
@example(long_arms_with_twist_bones("tail", spine=2, neck=0, width=0.927, droop=1.4), 195, 0.01)
@example(long_arms_with_twist_bones("no collars", "no toes", arms=1.056, width=1.127, droop=1.4), 190, 1)
@example(long_arms_with_twist_bones("twist beside", "hair", spine=7, droop=0.819), 414, 0.01)
@given(
    st.builds(
        humanoid_rows,
        spine=st.integers(1, 7),
        neck=st.integers(0, 2),
        legs=st.floats(0.7, 1.3),
        arms=st.floats(0.85, 1.2),
        width=st.floats(0.85, 1.3),
        droop=st.floats(0, 1.4),
        extras=st.sets(st.sampled_from(EXTRAS)),
    ),
    st.integers(0, 2**31),
    st.sampled_from([0.01, 1, 100]),
)
def test_the_body_is_found_by_structure_alone(rows, seed, scale):
    skeleton, turn = skeleton_of(rows), Rotation.random(random_state=seed).as_matrix()
    places, tails = (scale * points @ turn.T for points in (skeleton.rest_positions, skeleton.rest_tails))
    assert found(replace(skeleton, rest_positions=places, rest_tails=tails), forward=turn[:, 2]) == expected(skeleton)


@pytest.mark.parametrize("build", [{"legs": 0.3, "width": 1.3}, {"legs": 0.4, "arms": 0.6}, {"legs": 2, "arms": 1.8}])
def test_cartoon_proportions_are_found(build):
    skeleton = skeleton_of(humanoid_rows(spine=2, neck=0, **build))
    assert found(skeleton) == expected(skeleton)


@pytest.mark.parametrize("pattern", ["rigs/bandai*", "rigs/xsens*", "rigs/cmu*", "rigs/smpl*", "accad/*_B03_*"])
def test_captured_skeletons_map_alike_without_their_names(pattern):
    clip = read_bvh(shared(pattern)).clip()
    nameless = replace(clip.skeleton, bones=tuple(map(str, range(len(clip.skeleton.bones)))))
    body_map = HumanoidSkeleton.in_clip(clip).skeleton.body_map
    assert HumanoidSkeleton.in_clip(replace(clip, skeleton=nameless)).skeleton.body_map == body_map
    assert names.read_name(clip.skeleton.bones[body_map.limbs[0].upper])[0] == "left"


@pytest.mark.parametrize(
    ("pattern", "left", "words"),
    [
        ("mixamorig:{side}{word}", "Left", "UpLeg Leg Foot Arm ForeArm Hand"),
        ("mixamorig1_{side}{word}", "LEFT", "UPLEG LEG FOOT ARM FOREARM HAND"),
        ("J_Bip_{side}_{word}", "L", "UpperLeg LowerLeg Foot UpperArm LowerArm Hand"),
        ("{word}_{side}", "l", "thigh calf foot upperarm lowerarm hand"),
        ("DEF-{word}.{side}", "L", "thigh shin foot upper_arm forearm hand"),
        ("CC_Base_{side}_{word}", "L", "Thigh Calf Foot Upperarm Forearm Hand"),
        ("Bip01 {side} {word}", "L", "Thigh Calf Foot UpperArm Forearm Hand"),
        ("{side}{word}", "l", "ThighBend Shin Foot ShldrBend ForearmBend Hand"),
        ("{word}.{side}", "L", "upperleg01 lowerleg01 foot upperarm01 lowerarm01 wrist"),
        ("{side}{word}", "l", "femur tibia foot humerus radius wrist"),
        ("{side}{word}", "Left", "Hip Knee Ankle Shoulder Elbow Wrist"),
    ],
)
def test_common_names_are_read(pattern, left, words):
    sides, stems = zip(*(names.read_name(pattern.format(side=left, word=word)) for word in words.split()), strict=True)
    assert set(sides) == {"left"} and stems[:3] in names.LEGS and stems[3:] in names.ARMS


def test_names_decide_where_the_structure_cannot():
    rows = humanoid_rows(extras={"twist in chain"})
    for side, sign in (("L", 1), ("R", -1)):
        for name, x in (("roll1", 0.24), ("forearm", 0.32)):
            rows[f"{name}.{side}"] = (rows[f"{name}.{side}"][0], (sign * x, *rows["upper_arm.L"][1][1:]))
    skeleton = skeleton_of(rows)
    assert found(skeleton, skeleton.bones) == expected(skeleton) != found(skeleton)


@pytest.mark.parametrize(
    "swaps",
    [{".L": ".R", ".R": ".L"}, {"collar": "upper_arm", "upper_arm": "forearm", "forearm": "hand", "hand": "palm"}],
)
def test_misleading_names_are_outweighed(swaps):
    skeleton = skeleton_of(humanoid_rows(extras={"fingers"}))
    misled = [
        next((name.replace(old, new) for old, new in swaps.items() if old in name), name) for name in skeleton.bones
    ]
    assert found(skeleton, misled) == expected(skeleton)


@pytest.mark.parametrize(
    ("without", "message"), [(("arm", "hand", "collar"), "No arms and legs"), ((".L", ".R"), "No pair of legs")]
)
def test_what_is_no_humanoid_is_refused(without, message):
    rows = {name: row for name, row in humanoid_rows().items() if not any(word in name for word in without)}
    with pytest.raises(FollowthroughError, match=message + ".* 'Rig'.*Body Map"):
        found(skeleton_of(rows))


def test_a_limb_that_stops_at_the_forearm_ends_at_its_tail():
    skeleton = skeleton_of({name: row for name, row in humanoid_rows().items() if "hand" not in name})
    tails = skeleton.rest_tails.copy()
    for side in "LR":
        tails[skeleton.bones.index(f"forearm.{side}")] = humanoid_rows()[f"hand.{side}"][1]
    skeleton = replace(skeleton, rest_tails=tails)
    figure = HumanoidSkeleton.of(skeleton, found(skeleton), whole=False)
    assert np.allclose(
        figure.skeleton.rest_positions[figure.skeleton.body_map.limbs[2].end], humanoid_rows()["hand.L"][1]
    )


def test_feet_that_hang_from_the_root_walk_on_with_the_legs(tmp_path):
    walk = sample.walk(30)
    old = walk.skeleton
    parents = tuple(
        -1 if name.endswith("Foot") else parent for name, parent in zip(old.bones, old.parents, strict=True)
    )
    tails = old.rest_positions[
        [old.parents.index(bone) if bone in old.parents else bone for bone in range(len(parents))]
    ]
    write_bvh(Bvh.of(replace(walk, skeleton=replace(old, parents=parents, rest_tails=tails))), tmp_path / "in.bvh")
    assert main(["predict", str(tmp_path / "in.bvh"), "-o", str(tmp_path / "out.bvh")]) == 0
    knees, feet = at(read_bvh(tmp_path / "out.bvh").clip(), "LeftLowerLeg", "LeftFoot").swapaxes(0, 1)
    assert np.allclose(geometry.length(knees - feet), 0.43, atol=1e-3) and feet[-1, 2] > feet[29, 2] + 1


@pytest.mark.parametrize(
    ("corrections", "message"),
    [
        ({"left_shin": ""}, "No left shin found in 'Rig'. Pick it under Body Map."),
        ({"left_shin": "gone"}, "has no bone 'gone' for its left shin"),
        ({"left_shin": "thigh.L"}, "both the left thigh and the left shin"),
        ({"chest": "root"}, "carries its legs"),
    ],
)
def test_a_wrong_correction_is_named(corrections, message):
    skeleton = skeleton_of(humanoid_rows())
    with pytest.raises(FollowthroughError, match=message):
        HumanoidSkeleton.of(skeleton, expected(skeleton) | corrections, whole=False)


@given(st.dictionaries(st.sampled_from(slots.SLOTS), st.sampled_from([*humanoid_rows(), ""])), st.booleans())
def test_any_corrections_give_a_figure_or_a_message(corrections, whole):
    skeleton = skeleton_of(humanoid_rows())
    try:
        figure = HumanoidSkeleton.of(skeleton, expected(skeleton) | corrections, whole)
    except FollowthroughError as error:
        assert "Body Map" in str(error)
    else:
        assert all(parent < bone for bone, parent in enumerate(figure.skeleton.parents))


@given(st.dictionaries(st.sampled_from(slots.SLOTS), st.text()))
def test_a_body_map_keeps_any_names(picks):
    assert slots.from_text(slots.to_text(picks).encode(), "map") == picks


@given(
    st.binary()
    | st.text()
    | st.builds(
        json.dumps,
        st.fixed_dictionaries(
            {
                "format": st.just("followthrough-body-map"),
                "version": st.integers(0, 2) | st.none(),
                "bones": st.lists(st.text()) | st.dictionaries(st.text(), st.integers(), min_size=1),
            }
        ),
    )
)
def test_what_is_no_body_map_gets_a_message(text):
    with pytest.raises(FollowthroughError, match="'map'"):
        slots.from_text(text, "map")


@pytest.mark.parametrize(
    ("bones", "message"),
    [
        ('{"head": "Neck",}', r"line 2, column (16|17): (a comma follows the last|illegal trailing comma)"),
        ('{"head": "Neck" "hips": "Hips"}', "line 2, column 17: expecting ',' delimiter"),
        ("{'head': 'Neck'}", "line 2, column 2: a name needs straight double quotes"),
        ('{"head": \u201cNeck\u201d}', "line 2, column 10: a name needs straight double quotes"),
        ('{"head": "Neck" // why\n}', "line 2, column 17: JSON has no comments"),
        ('{"head": "Neck"', "line 2, column 17: the text ends before"),
        ('{"head": "Neck}', "line 2, column 10: unterminated string. Correct"),
        ('{"head": "Neck", "head": "Head"}', "gives 'head' twice"),
        ('{"head": null}', "has null for 'head'"),
        ('{}, "head": "Neck"', "'head' outside"),
        ('["Neck"]', "lacks its bones"),
    ],
)
def test_a_slip_in_a_body_map_is_named_with_its_place(bones, message):
    with pytest.raises(FollowthroughError, match=message):
        slots.from_text(f'{{"format": "followthrough-body-map", "version": 1, "bones":\n{bones}}}'.encode(), "map")
