"""Arrays in, arrays out. Lengths are in cells; fields are float32 of shape (nodes, channels)."""
