"""Run a panel's own drawing code without a window."""

from types import FunctionType, SimpleNamespace
from typing import Any

import bpy


class _Layout:
    """Stands in for Blender's, and notes the definition of each control."""

    def __init__(self) -> None:
        self.controls: list[Any] = []

    def prop(self, owner: Any, name: str, *_: Any, **__: Any) -> None:
        getattr(owner, name)
        self.controls.append(owner.bl_rna.properties[name])

    prop_search = prop

    def operator(self, name: str, **_: Any) -> SimpleNamespace:
        self.controls.append(getattr(bpy.ops.followthrough, name.partition(".")[2]).get_rna_type())
        return SimpleNamespace()

    def __getattr__(self, name: str) -> Any:
        return lambda *_, **__: self


class _Context:
    """Blender's, with the sidebar that it lacks without a window."""

    region = SimpleNamespace(width=280)

    def __getattr__(self, name: str) -> Any:
        return getattr(bpy.context, name)


def drawn(kind: Any) -> list[Any]:
    """The controls of a panel or a menu, in their order."""
    if hasattr(kind, "poll") and not kind.poll(bpy.context):
        return []
    view = SimpleNamespace(layout=_Layout())
    for base in reversed(kind.__mro__):
        for name, method in vars(base).items() if "bpy" not in base.__module__ else ():
            if isinstance(method, FunctionType):
                setattr(view, name, method.__get__(view))
    for name in ("draw_header_preset", "draw"):
        getattr(view, name, lambda context: None)(_Context())
    return view.layout.controls
