"""More examples from the same clips: other builds and styles, spliced motion, and spoilt guides."""
