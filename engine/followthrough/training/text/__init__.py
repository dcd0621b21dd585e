"""Sentences for training windows: from a file of captions, and from each window's own geometry."""
