"""Named steps that change the model's answer."""
