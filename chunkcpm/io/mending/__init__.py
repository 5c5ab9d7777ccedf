"""A file as repair sees it: its holes are pixels too, and can be written."""
