"""Help for the model to keep a style or to obey a prompt."""
