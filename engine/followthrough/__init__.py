"""The Followthrough motion engine. It never imports bpy."""
