"""Steps that keep the rig on the floor: neither in it, nor over it, nor sliding along it."""
