import pytest


@pytest.fixture(scope="session", autouse=True)
def extension():
    pytest.importorskip("bpy", reason="needs Blender's Python module")
    import blender_addon

    blender_addon.register()
    yield blender_addon
    blender_addon.unregister()


@pytest.fixture
def rig():
    """The sample character, walking from frame 1 to 48 at 24 fps."""
    import bpy

    bpy.ops.wm.read_homefile(use_empty=True)
    bpy.ops.followthrough.add_sample()
    return bpy.context.object
