"""Every operator."""
