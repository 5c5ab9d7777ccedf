"""Mesh formats. Each reads into a `Model` that can rewrite its own file, and most can export any model."""
