"""glTF 2.0, as JSON with its files or as GLB."""
