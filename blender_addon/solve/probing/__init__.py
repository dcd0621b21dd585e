"""Finding and posing controls by asking Blender what they do."""
