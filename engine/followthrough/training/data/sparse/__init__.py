"""Examples for the two MLPs. Only the frames that they need are read, which makes them cheap."""
