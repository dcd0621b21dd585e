"""The sidebar."""

import textwrap

from bpy.types import Context, Object, Panel, UILayout

from followthrough import palette
from followthrough.acting.reading import summary
from followthrough.controls.pins import PIN_LIMBS
from followthrough.humanoid.finding import slots

from ..data import rigs
from ..live.watcher import is_busy
from ..read import origins
from ..session import engine_for
from ..settings import body_map
from ..settings.planning import planned_range, planned_reading, planned_start
from ..settings.tasks import ONE_VARIANT_MODELS, TASKS

CATEGORY = "Followthrough"
_LOCK_ROWS = (("HEAD", "TORSO", "ROOT"), ("LEFT_ARM", "RIGHT_ARM"), ("LEFT_LEG", "RIGHT_LEG"))


class _Sidebar(Panel):
    bl_space_type, bl_region_type, bl_category = "VIEW_3D", "UI", CATEGORY

    def form(self) -> UILayout:
        self.layout.use_property_split, self.layout.use_property_decorate = True, False
        return self.layout


class Main(_Sidebar):
    bl_idname, bl_label = "FOLLOWTHROUGH_PT_main", "Followthrough"

    def draw_header_preset(self, context: Context) -> None:
        self.layout.prop(context.scene.followthrough, "show_overlay", text="", icon="OVERLAY")

    def draw(self, context: Context) -> None:
        rig = rigs.active_rig(context)
        if rig is None:
            self.layout.label(text="Select a rig or its mesh", icon="INFO")
            self.layout.operator("followthrough.add_sample", icon="OUTLINER_OB_ARMATURE")
            return
        self.layout.label(text=rig.name, icon="OUTLINER_OB_ARMATURE", translate=False)
        if is_busy():
            self.layout.progress(factor=context.window_manager.followthrough_progress, text="Working (Esc cancels)")
            return
        engine_for(context).warm_up()  # Whoever looks at the button will press it soon.
        self._draw_task(context, rig)
        if rig.followthrough.count:
            self._draw_variants(context, rig)
        # Notes come last, so that the buttons stay where they are while a drag changes them.
        for note in rig.followthrough.notes.splitlines():
            draw_message(self.layout, context, note, "INFO")

    def _draw_task(self, context: Context, rig: Object) -> None:
        settings = context.scene.followthrough
        self.layout.prop(settings, "task", text="")
        column = self.form().column(align=True)
        kind = TASKS[settings.task]
        for name in (*["whole_take"] * kind.mends, *kind.options):
            if not (kind.mends and settings.whole_take and name in ("start", "end")):
                column.prop(settings, name)
        if kind.takes_prompt:
            self._draw_prompt(context)
        button = self.layout.row()
        button.scale_y = 1.5
        text = kind.label
        if rig.followthrough.count:
            text += " Again" * (rig.followthrough.task == settings.task)
            text += f" from {planned_start(context.scene)}" * bool(kind.length)
        button.operator(f"followthrough.{settings.task}", text=text, icon="PLAY")
        if any(pin.is_handle for pin in rigs.pins_of(rig)):
            self.layout.label(text="Drag a handle. Alt+G frees it.", icon="SPHERE")
        if "source" in kind.options:
            self.layout.operator("followthrough.retarget_files", text="From Files...", icon="FILEBROWSER")

    def _draw_prompt(self, context: Context) -> None:
        settings, reading = context.scene.followthrough, planned_reading(context.scene)
        row = self.layout.row(align=True)
        row.prop(
            settings,
            "prompt",
            text="",
            placeholder="Prompt: kneel" if TASKS[settings.task].is_pose else "Prompt: walk, then sit down",
        )
        row.operator("followthrough.add_to_prompt", text="", icon="VIEWZOOM")
        column = self.layout.column(align=True)
        for at, part in enumerate(reading.parts):
            row = column.split(factor=0.75, align=True)
            row.alert = not part.is_understood
            row.label(text=summary(part), translate=False)
            if at and TASKS[settings.task].is_directed:
                row.prop(settings, f"part_{at}", text="")
        # After a press, its own notes say the same.
        rig = rigs.polled_rig(context).followthrough
        for note in (note for note in reading.notes if not (rig.count and note in rig.notes)):
            draw_message(self.layout, context, note, "ERROR")

    def _draw_variants(self, context: Context, rig: Object) -> None:
        state, settings = rig.followthrough, context.scene.followthrough
        self.layout.use_property_split = False
        self.layout.label(text=state.summary, translate=False)
        names = dict(enumerate(origin.name for origin in origins.load(rig)))
        grid = self.layout.grid_flow(
            row_major=True, columns=2 if any(names.values()) else 4, even_columns=True, align=True
        )
        for index in range(state.count):
            icon = f"COLLECTION_COLOR_0{palette.ICON_NUMBERS[index % len(palette.ICON_NUMBERS)]}"
            grid.operator(
                "followthrough.show_variant",
                text=f"{index + 1} {names.get(index, '')}".strip(),
                icon=icon,
                depress=index == state.shown,
                translate=False,
            ).index = index
        if can_vary := state.task not in TASKS or TASKS[state.task].uses_model:
            row = self.layout.row(align=True)
            row.prop(settings, "variety")
            row.operator("followthrough.more_variants", text="More", icon="ADD").variety = settings.variety
        row = self.layout.row(align=True)
        row.prop(settings, "reduce_keys")
        tolerance = row.row(align=True)
        tolerance.active = settings.reduce_keys
        tolerance.prop(settings, "tolerance", text="")
        row = self.layout.row()
        row.scale_y = 1.5
        row.operator("followthrough.accept", text="Accept", icon="CHECKMARK")
        row.operator("followthrough.discard", text="Discard", icon="X")
        row = self.layout.row(align=True)
        if can_vary:
            row.prop(settings, "live", toggle=True)
            row.operator("followthrough.refresh", text="Refresh", icon="FILE_REFRESH")
        row.operator("followthrough.flip_before", text="Before", depress=state.shows_before)


class _Control(_Sidebar):
    bl_parent_id = Main.bl_idname
    bl_options = {"DEFAULT_CLOSED"}

    @classmethod
    def poll(cls, context: Context) -> bool:
        return rigs.active_rig(context) is not None and not is_busy()

    def show_count(self, count: int) -> None:
        """A closed panel still tells that it affects the next press."""
        if count:
            self.layout.label(text=f"{count} set ")


class Variants(_Control):
    bl_idname, bl_label = "FOLLOWTHROUGH_PT_variants", "Variants"

    @classmethod
    def poll(cls, context: Context) -> bool:
        return super().poll(context) and TASKS[context.scene.followthrough.task].uses_model

    def draw(self, context: Context) -> None:
        column = self.form().column(align=True)
        column.active = context.scene.followthrough.model not in ONE_VARIANT_MODELS
        for name in ("variants", "seed", "variety"):
            column.prop(context.scene.followthrough, name)


class Locks(_Control):
    bl_idname, bl_label = "FOLLOWTHROUGH_PT_locks", "Locks"

    @classmethod
    def poll(cls, context: Context) -> bool:
        return super().poll(context) and TASKS[context.scene.followthrough.task].has_locks

    def draw_header_preset(self, context: Context) -> None:
        self.show_count(len(context.scene.followthrough.lock))

    def draw(self, context: Context) -> None:
        column = self.layout.column(align=True)
        for names in _LOCK_ROWS:
            row = column.row(align=True)
            for name in names:
                row.prop(context.scene.followthrough, f"lock_{name.lower()}", toggle=True)


class Pins(_Control):
    bl_idname, bl_label = "FOLLOWTHROUGH_PT_pins", "Pins, Waypoints and Gaze"

    @classmethod
    def poll(cls, context: Context) -> bool:
        return super().poll(context) and TASKS[context.scene.followthrough.task].follows_pins

    def draw_header_preset(self, context: Context) -> None:
        self.show_count(sum(not pin.is_handle for pin in rigs.pins_of(rigs.polled_rig(context))))

    def draw(self, context: Context) -> None:
        pins = enumerate(rigs.pins_of(rigs.polled_rig(context)))
        for index, pin in ((index, pin) for index, pin in pins if not pin.is_handle):
            box = self.layout.box().column()
            row = box.row(align=True)
            row.prop(pin, "limb", text="")
            row.operator("followthrough.remove_pin", text="", icon="X").index = index
            row = box.row(align=True)
            for name in ("frame", "stay") if pin.limb == "ROOT" else ("start", "end"):
                row.prop(pin, name)
            box.prop(
                pin,
                "target",
                text="",
                placeholder="Target" if pin.limb in ("GAZE", "SEAT") or pin.carry else "In place",
            )
            row = box.row()
            if pin.limb in PIN_LIMBS and not rigs.carries(pin):
                row.prop(pin, "rotation")
            if pin.limb.endswith("HAND"):
                row.prop(pin, "carry")
        add = self.layout.operator("followthrough.add_pin", icon="ADD")
        add.start, add.end = planned_range(context.scene)
        row = self.layout.row(align=True)
        row.operator("followthrough.add_waypoint", text="Waypoint", icon="ADD")
        row.operator("followthrough.add_gaze", text="Gaze", icon="ADD")
        row = self.layout.row(align=True)
        row.operator("followthrough.add_seat", text="Seat", icon="ADD")
        row.operator("followthrough.add_prop", text="Prop", icon="ADD")


class Like(_Control):
    bl_idname, bl_label = "FOLLOWTHROUGH_PT_like", "Like"

    @classmethod
    def poll(cls, context: Context) -> bool:
        return super().poll(context) and TASKS[context.scene.followthrough.task].is_directed

    def draw_header_preset(self, context: Context) -> None:
        self.show_count(int(context.scene.followthrough.like is not None))

    def draw(self, context: Context) -> None:
        self.layout.prop(context.scene.followthrough, "like", text="", placeholder="An action to move like")


class Path(_Control):
    bl_idname, bl_label = "FOLLOWTHROUGH_PT_path", "Path and Ground"

    @classmethod
    def poll(cls, context: Context) -> bool:
        kind = TASKS[context.scene.followthrough.task]
        return super().poll(context) and kind.follows_pins and not kind.is_pose

    def draw_header_preset(self, context: Context) -> None:
        settings = context.scene.followthrough
        has_ground = TASKS[settings.task].is_directed and bool(settings.ground or settings.ground_collection)
        self.show_count(bool(settings.path) + has_ground)

    def draw(self, context: Context) -> None:
        settings = context.scene.followthrough
        self.form().prop(settings, "path")
        if TASKS[settings.task].is_directed:
            column = self.layout.column(align=True)
            if settings.ground or not settings.ground_collection:
                column.prop(settings, "ground")
            if not settings.ground:
                column.prop(settings, "ground_collection", text="Ground" if settings.ground_collection else "or")
        self.layout.prop(settings, "plant_feet")


class Model(_Control):
    bl_idname, bl_label = "FOLLOWTHROUGH_PT_model", "Model"

    @classmethod
    def poll(cls, context: Context) -> bool:
        return super().poll(context) and TASKS[context.scene.followthrough.task].uses_model

    def draw_header_preset(self, context: Context) -> None:
        if (model := context.scene.followthrough.model) != "WAVELET":
            self.layout.label(text={"DCT": "DCT ", "HAAR": "Haar ", "OWN": "Your own "}[model])

    def draw(self, context: Context) -> None:
        settings = context.scene.followthrough
        self.layout.prop(settings, "model", text="")
        if settings.model == "OWN":
            self.layout.prop(settings, "weights", text="")
        self.layout.operator("followthrough.export_actions", text="Export Actions...", icon="EXPORT")


class BodyMap(_Control):
    bl_idname, bl_label = "FOLLOWTHROUGH_PT_body_map", "Body Map"

    def draw_header_preset(self, context: Context) -> None:
        if rigs.polled_rig(context).followthrough.body_map:
            self.layout.label(text="Corrected ")

    def draw(self, context: Context) -> None:
        rig = rigs.polled_rig(context)
        if problem := body_map.view_of(rig).problem:
            draw_message(self.layout, context, problem, "ERROR")
        for group in (slots.SLOTS[:3], slots.SLOTS[3:7], slots.SLOTS[7:11], *slots.LIMBS[:2]):
            column = self.form().column(align=True)
            for slot in group:
                column.prop_search(context.scene.followthrough.bones, slot, rig.data, "bones", icon="BONE_DATA")
        row = self.layout.row(align=True)
        row.operator("followthrough.import_body_map", text="Import", icon="IMPORT")
        row.operator("followthrough.export_body_map", text="Export", icon="EXPORT")
        row.operator("followthrough.reset_body_map", text="", icon="LOOP_BACK")


def draw_message(layout: UILayout, context: Context, text: str, icon: str) -> None:
    """A label does not wrap by itself."""
    column = layout.box().column(align=True)
    column.scale_y = 0.85
    letters = max(int((context.region.width / (context.preferences.system.ui_scale or 1) - 75) / 6.2), 12)
    for number, line in enumerate(textwrap.wrap(text, letters)):
        column.label(text=line, icon="BLANK1" if number else icon, translate=False)


CLASSES = (Main, Variants, Locks, Pins, Like, Path, BodyMap, Model)
