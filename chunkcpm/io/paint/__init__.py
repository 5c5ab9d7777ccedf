"""The ways in which a picture lies on a mesh: as textures, at the vertices, or in a volume around it."""
