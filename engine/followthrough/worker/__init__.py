"""Run the model in a separate process, so that Blender stays responsive and survives a crash of the engine."""
