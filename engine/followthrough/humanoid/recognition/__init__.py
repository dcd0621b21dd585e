"""Tell from its joints what a body is doing."""
