"""Walking on the scene's meshes, judged on the character's skin."""

import bpy
import numpy as np
import pytest
from blender_addon.data.progress import finished
from blender_addon.read.ground import meshes
from blender_addon.read.request import prepare
from blender_addon.settings.tasks import TaskSettings
from mathutils import Matrix

from followthrough.analysis.surface import Surface
from followthrough.evaluation.directed.ground import Profile
from scenes import distance, joints

ops = bpy.ops.followthrough
STAIRS = Profile.stairs(3.0, [0.17] * 10, 0.3)


def mesh_object(name, vertices, faces, collection=None):
    member = bpy.data.objects.new(name, bpy.data.meshes.new(name))
    member.data.from_pydata(np.array(vertices).tolist(), [], np.array(faces).tolist())
    (collection or bpy.context.scene.collection).objects.link(member)
    return member


def stairs(profile=STAIRS):
    ground = profile.ground()
    return mesh_object("Stairs", ground.vertices[:, [0, 2, 1]] * [1, -1, 1], ground.triangles)


def first_tread():
    """An open tread, as a scaled cube."""
    bpy.ops.mesh.primitive_cube_add(size=1, location=(0, -3.15, 0.15))
    tread = bpy.context.object
    tread.name, tread.scale = "Stairs", (3, 0.3, -0.04)
    bpy.context.view_layer.objects.active = bpy.data.objects["Sample"]
    return tread


def footing(profile, frames, scale=1.0):
    """The shares of frames in which the skin of the feet touches the ground, and is inside it."""
    body, lowest = bpy.data.objects["Sample Body"], []
    feet = np.array([vertex.co.z < 0.1 for vertex in body.data.vertices])
    for frame in frames:
        bpy.context.scene.frame_set(frame)
        points = np.empty((len(feet), 3), np.float32)
        body.evaluated_get(bpy.context.evaluated_depsgraph_get()).data.vertices.foreach_get("co", points.ravel())
        world = np.array(body.matrix_world) / scale
        points = points[feet] @ world[:3, :3].T + world[:3, 3]
        lowest.append(profile.clearance(points[:, [0, 2, 1]] * [1, 1, -1]).min())
    return np.mean(np.array(lowest) < 0.03), np.mean(np.array(lowest) < -0.015)


def read(rig, name="Stairs"):
    ground = finished(
        prepare(bpy.context.scene, rig, TaskSettings("predict", 48, 120, ground=name))
    ).request.controls.ground
    return Surface(ground.vertices.astype(float), ground.triangles)


def heights(surface, *distances):
    return surface.under(np.outer(distances, [0, 0, 1.0]), -9, 9)[0]


@pytest.mark.parametrize("scale", [1, 100])
def test_the_skin_stays_on_the_stairs_and_goes_on_after_accept(rig, scale):
    rig.scale = stairs().scale = [scale] * 3
    ops.predict(frame=48, length=50, variants=1, ground="Stairs")
    ops.accept()
    past = joints(rig, range(1, 99))
    ops.predict(frame=98, length=48, variants=1, ground="Stairs")
    assert distance(joints(rig, range(1, 99)), past).max() < 1e-4 * scale
    on, inside = footing(STAIRS, range(51, 147, 2), scale)
    assert on > 0.9 and inside < 0.03
    assert joints(rig, [146], "Hips")[0, 0, 2] > 1.6 * scale
    assert not rig.followthrough.notes


def test_modifiers_transforms_and_hidden_meshes_count(rig):
    tread = first_tread()
    array = tread.modifiers.new("Array", "ARRAY")
    array.count, array.relative_offset_displace = 10, (0, -1, -0.17 / 0.04)
    for hidden in (False, True):
        tread.hide_viewport = hidden
        assert heights(read(rig), 3.1, 3.4, 5.8) == pytest.approx([0.17, 0.34, 1.7], abs=1e-4)
    assert tread.hide_viewport
    ops.predict(frame=48, length=72, variants=1, ground="Stairs")
    assert joints(rig, [120], "Hips")[0, 0, 2] > 1.3


def test_a_collection_has_its_instances_and_not_the_character(rig):
    part, level = bpy.data.collections.new("Part"), bpy.data.collections.new("Level")
    bpy.context.scene.collection.children.link(level)
    mesh_object("Tread", [(-1, 0, 0), (1, 0, 0), (1, -0.3, 0), (-1, -0.3, 0)], [(0, 1, 2, 3)], part)
    for number in range(3):
        copy = bpy.data.objects.new("Copy", None)
        copy.instance_type, copy.instance_collection = "COLLECTION", part
        copy.matrix_world = Matrix.Translation((0, -3 - 0.3 * number, 0.2 * (number + 1)))
        level.objects.link(copy)
    for own in (rig, bpy.data.objects["Sample Body"]):
        level.objects.link(own)
    surface = read(rig, "Level")
    assert len(surface.triangles) == 6
    assert heights(surface, 3.1, 3.4, 3.7) == pytest.approx([0.2, 0.4, 0.6])


def test_a_dense_mesh_keeps_its_edges_and_no_edit_is_missed(rig):
    corners = STAIRS.corners[1:-1]
    along = np.stack([np.interp(np.arange(19 * 20 + 1) / 20, np.arange(20), axis) for axis in corners.T], 1)
    vertices = [(x, -ahead, height) for ahead, height in along for x in np.linspace(-1, 1, 151)]
    firsts = (151 * np.arange(len(along) - 1)[:, None] + np.arange(150)).reshape(-1, 1)
    member = mesh_object("Stairs", vertices, firsts + np.array([0, 1, 152, 151]))
    surface = read(rig)
    assert len(surface.triangles) < len(firsts) / 5
    assert heights(surface, 3.005, 3.295, 3.305) == pytest.approx([0.17, 0.17, 0.34], abs=1e-3)
    for vertex in member.data.vertices[151 * 24 : 151 * 37]:
        vertex.co.z += 0.1
    assert heights(read(rig), 3.15) == pytest.approx([0.27], abs=1e-3)
    member.location.z = 1
    assert heights(read(rig), 3.4) == pytest.approx([1.34], abs=1e-3)
    bpy.context.view_layer.objects.active = member
    bpy.ops.object.mode_set(mode="EDIT")
    bpy.ops.mesh.select_all(action="SELECT")
    bpy.ops.transform.translate(value=(0, 0, 1))
    assert heights(read(rig), 3.4) == pytest.approx([2.34], abs=1e-3)
    bpy.ops.object.mode_set(mode="OBJECT")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("Nowhere", "no object or collection 'Nowhere'"),
        ("Sample", "not a mesh"),
        ("Sample Body", "part of the character"),
        ("Bare", "has no faces"),
        ("Nothing", "has no mesh"),
    ],
)
def test_what_cannot_be_ground_is_refused(rig, name, cause):
    mesh_object("Bare", [(0, 0, 0)], [])
    bpy.context.scene.collection.children.link(bpy.data.collections.new("Nothing"))
    with pytest.raises(RuntimeError, match=cause):
        ops.predict(frame=48, length=24, ground=name)
    assert not rig.followthrough.count


def platform(name, low, high, rise):
    member = mesh_object(name, [(x, -y, 0) for y in (low, high) for x in (-3, 3)], [(0, 1, 3, 2)])
    for frame, height in ((48, 0), (120, rise)):
        member.location.z = height
        member.keyframe_insert("location", frame=frame)
    return member


def test_the_body_rides_the_ground_that_it_stands_on_and_a_note_names_another_that_moves(rig):
    level = bpy.data.collections.new("Level")
    bpy.context.scene.collection.children.link(level)
    level.objects.link(platform("Lift", -5, 20, 0.6))
    ops.predict(frame=48, length=72, variants=1, ground="Level")
    assert joints(rig, [120], "LeftFoot", "RightFoot")[..., 2].min() == pytest.approx(0.675, abs=0.03)
    assert not rig.followthrough.notes
    level.objects.link(platform("Other", 20, 22, -1))
    ops.predict(frame=48, length=72, variants=1, ground="Level")
    assert "'Other' moves" in rig.followthrough.notes


@pytest.mark.parametrize("slit", [0.005, 0.05])
def test_a_sole_spans_the_slits_between_treads(rig, slit):
    corners = [
        (x, -3 - 0.3 * step - y, 0.17 * (step + 1)) for step in range(12) for y in (0, 0.3 - slit) for x in (-2, 2)
    ]
    mesh_object("Stairs", corners, 4 * np.arange(12)[:, None] + [0, 1, 3, 2])
    ops.predict(frame=48, length=96, variants=1, ground="Stairs")
    assert joints(rig, [144], "Hips")[0, 0, 2] > 1.6 and not rig.followthrough.notes


def test_far_instances_are_not_read(rig, monkeypatch):
    level = bpy.data.collections.new("Level")
    bpy.context.scene.collection.children.link(level)
    level.objects.link(stairs())
    points = mesh_object("Points", [(200 + at, 0, -5) for at in range(50)], [], level)
    rock = mesh_object("Rock", np.eye(3), [(0, 1, 2)])
    points.instance_type, rock.parent, shapes = "VERTS", points, []
    monkeypatch.setattr(meshes, "Shape", lambda mesh, own=meshes.Shape: shapes.append(mesh.name) or own(mesh))
    assert read(rig, "Level").vertices[:, 1].min() == 0 and shapes == ["Stairs"]


def test_a_ground_that_is_scaled_to_zero_is_named(rig):
    stairs().scale = (0, 0, 0)
    with pytest.raises(RuntimeError, match="'Stairs' is scaled to zero"):
        ops.predict(frame=48, length=24, ground="Stairs")
