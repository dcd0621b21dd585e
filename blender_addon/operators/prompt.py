"""The searchable list of all that a prompt can ask for."""

from functools import lru_cache

from bpy.props import EnumProperty
from bpy.types import Context, Event, Operator

from followthrough.acting.catalogue import Kind, catalogue_with
from followthrough.core.errors import FollowthroughError

from ..settings.planning import own_words


@lru_cache(4)  # Blender needs the items' strings to outlive the call.
def _items_of(own: bytes) -> list[tuple[str, str, str]]:
    entries = sorted(catalogue_with(own).entries.values(), key=lambda entry: (entry.group, entry.name))
    return [(one.name, f"{one.group}: {one.name}", ", ".join(one.phrasings[1:6])) for one in entries]


def _own(context: Context) -> bytes:
    try:
        return own_words(context.scene.followthrough)[0]
    except FollowthroughError:
        return b""  # The press says what is wrong with the file.


class AddToPrompt(Operator):
    bl_idname, bl_label, bl_property = "followthrough.add_to_prompt", "Find an Action", "name"
    bl_description = "Search the actions and manners that the model knows, and add one to the prompt"
    bl_options = {"UNDO", "INTERNAL"}

    name: EnumProperty(name="Action", items=lambda _, context: _items_of(_own(context) if context else b""))

    def invoke(self, context: Context, event: Event) -> set[str]:
        context.window_manager.invoke_search_popup(self)
        return {"RUNNING_MODAL"}

    def execute(self, context: Context) -> set[str]:
        settings = context.scene.followthrough
        is_manner = catalogue_with(_own(context))[self.name].kind == Kind.MANNER
        before = settings.prompt.strip(" ,.") or "walk" * is_manner
        settings.prompt = (", " if is_manner else ", then ").join(filter(None, (before, self.name)))
        return {"FINISHED"}


CLASSES = (AddToPrompt,)
