"""The variants' colours, wherever they are shown together."""

# Blender's eight collection colours, whose icons mark the panel's buttons. Neighbours in this order differ most.
ICON_NUMBERS = (2, 5, 4, 7, 3, 6, 1, 8)
COLOURS = (
    (241, 163, 85),
    (93, 182, 234),
    (123, 204, 123),
    (198, 115, 184),
    (241, 220, 85),
    (141, 89, 218),
    (226, 96, 91),
    (122, 84, 65),
)
