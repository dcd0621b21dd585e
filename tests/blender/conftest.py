import pytest


@pytest.fixture(scope="session", autouse=True)
def extension():
    pytest.importorskip("bpy", reason="needs Blender's Python module")
    import blender_addon

    blender_addon.register()
    yield blender_addon
    blender_addon.unregister()


@pytest.fixture(scope="session")
def sample_file(extension, tmp_path_factory):
    import bpy

    path = str(tmp_path_factory.mktemp("sample") / "sample.blend")
    bpy.ops.wm.read_homefile(use_empty=True)
    bpy.ops.followthrough.add_sample()
    bpy.ops.wm.save_as_mainfile(filepath=path)
    return path


@pytest.fixture
def rig(sample_file):
    """The sample character, walking from frame 1 to 48 at 24 fps."""
    import bpy

    bpy.ops.wm.open_mainfile(filepath=sample_file)
    return bpy.context.object
