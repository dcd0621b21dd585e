"""Bodies whose hierarchy or helper bones mislead the search."""

from dataclasses import replace

import numpy as np
import pytest

from followthrough.core import geometry
from followthrough.humanoid.finding import names
from followthrough.humanoid.finding.skeleton import HumanoidSkeleton, pick_bones
from skeletons import expected, humanoid_rows, skeleton_of

HUNG = {
    "arms from the neck": {"collar": "neck0"},
    "arms from the head": {"collar": "head"},
    "arms from the hips": {"collar": "hips"},
    "arms from the root": {"collar": "root"},
    "arms from nothing": {"collar": ""},
    "one arm from the root": {"collar.L": "root"},
    "legs from the spine": {"thigh": "spine1"},
    "legs from the chest": {"thigh": "chest"},
    "legs from the root": {"thigh": "root"},
    "head from the root": {"neck0": "root"},
    "chest from the root": {"chest": "root"},
    "everything from the root": {"": "root"},
    "nothing from anything": {"": ""},
}


def picks_of(skeleton, named=False, locked=()):
    bones = skeleton.bones if named else tuple(f"bone{at}" for at in range(len(skeleton.bones)))
    locked = [bones[skeleton.bones.index(name)] for name in locked]
    picks = pick_bones(replace(skeleton, bones=bones), np.empty((0, 0, 3)), geometry.Z, {}, locked)
    return {slot: name and skeleton.bones[bones.index(name)] for slot, name in picks.items()}


@pytest.mark.parametrize("build", [{}, {"droop": 1.2, "neck": 2, "extras": {"fingers", "helpers"}}], ids=["T", "A"])
@pytest.mark.parametrize("hung", HUNG)
def test_the_body_is_found_however_its_parts_hang(hung, build):
    rows = humanoid_rows(**build)
    if "" in HUNG[hung]:  # With neither names nor parents, nothing tells a foot from its control.
        rows = {name: row for name, row in rows.items() if not name.startswith(("target", "pole"))}
    usual = skeleton_of(rows)
    parents, tails = list(usual.parents), usual.rest_tails.copy()
    tails[0] = (0, 0, -0.3)
    for bone, name in enumerate(usual.bones[1:], 1):
        if bone in usual.parents:
            tails[bone] = usual.rest_positions[usual.parents.index(bone)]
        for start, parent in HUNG[hung].items():
            if name.startswith(start):
                parents[bone] = usual.bones.index(parent) if parent else -1
    skeleton = replace(usual, parents=tuple(parents), rest_tails=tails)
    # A root that is the only bone to carry the whole body serves as its hips.
    carries = hung in ("legs from the root", "chest from the root")
    assert picks_of(skeleton) == expected(skeleton) | ({"hips": "root"} if carries else {})
    body = HumanoidSkeleton.of(skeleton, expected(skeleton), whole=False).skeleton
    assert all(body.body.hips in body.lineage(limb.end) for limb in body.body.limbs)


@pytest.mark.parametrize("sign", ["lock", "name"])
def test_a_twist_bone_is_no_joint_even_where_the_proportions_favour_it(sign):
    rows = humanoid_rows(extras={"twist in chain"})
    for side, way in (("L", 1), ("R", -1)):
        for name, x in (("roll1", 0.24), ("forearm", 0.32)):
            rows[f"{name}.{side}"] = (rows[f"{name}.{side}"][0], (way * x, *rows["upper_arm.L"][1][1:]))
    skeleton = skeleton_of(rows)
    twists = [name for name in skeleton.bones if name.startswith("roll")]
    assert picks_of(skeleton) != expected(skeleton)
    if sign == "lock":
        assert picks_of(skeleton, locked=twists) == expected(skeleton)
    else:
        bones = tuple(f"{'Twist' if name in twists else 'Part'}{at}" for at, name in enumerate(skeleton.bones))
        assert (
            picks_of(replace(skeleton, bones=bones), named=True)["left_forearm"] == bones[list(rows).index("forearm.L")]
        )


def test_mmd_names_are_read():
    read = [names.read_name(name) for name in ("左腕", "ひじ.R", "左足首", "左腕捩", "右足ＩＫ親")]
    assert read[:4] == [("left", "arm"), ("right", "elbow"), ("left", "ankle"), ("left", "")] and read[4][1] == ""
    assert names.is_helper("腕捩.L") and not names.is_helper("腕.L")


def without(rows, *gone):
    """Their children hang from what they hung from."""

    def kept(name):
        return kept(rows[name][0]) if name in gone else name

    return {name: (parent and kept(parent), place) for name, (parent, place) in rows.items() if name not in gone}


def fingers(side):
    return [f"f{finger}{at}.{side}" for finger in range(5) for at in range(3)]


def longer(rows, factor):
    shoulder = np.array(rows["upper_arm.R"][1])
    arm = [name for name in rows if name.endswith(".R") and name.startswith(("f", "hand", "roll1", "roll2"))]
    arm.remove("foot.R")
    return rows | {name: (rows[name][0], shoulder + (rows[name][1] - shoulder) * factor) for name in arm}


UNLIKE = {
    "fingers on one forearm, and no hands": lambda rows: without(rows, "hand.L", "hand.R", *fingers("R")),
    "one hand": lambda rows: without(rows, "hand.R", *fingers("R")),
    "one collar bone": lambda rows: without(rows, "collar.L"),
    "twist bones on one side": lambda rows: without(rows, "roll1.R", "roll2.R", "roll3.R"),
    "a peg leg": lambda rows: without(rows, "foot.L", "toe.L"),
    "a longer arm": lambda rows: longer(rows, 1.5),
}


@pytest.mark.parametrize("tail", [0.1, 0.5, 1.0])
@pytest.mark.parametrize(
    "build", [{"spine": 1}, {"spine": 1, "neck": 0, "droop": 1.3, "legs": 0.6, "width": 1.5}, {"droop": 0.7}], ids=str
)
@pytest.mark.parametrize("unlike", UNLIKE)
def test_a_body_is_found_whose_sides_differ(unlike, build, tail):
    extras = {"fingers", "twist in chain"} if unlike.startswith("twist") else {"fingers"}
    skeleton = skeleton_of(UNLIKE[unlike](humanoid_rows(**build, extras=extras)))
    heads = skeleton.rest_positions
    skeleton = replace(skeleton, rest_tails=heads + (heads - heads[list(skeleton.parents)]) * tail)
    assert picks_of(skeleton) == expected(skeleton)
    body = HumanoidSkeleton.of(skeleton, expected(skeleton), whole=False).skeleton
    lengths = geometry.length(np.diff(body.rest_positions[[limb.bones for limb in body.body.limbs]], axis=1))
    assert (lengths[:, 1] > 0.6 * lengths[:, 0]).all()
