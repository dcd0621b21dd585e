"""Whole motions in and out, without the model: Retarget and Make Clip."""
