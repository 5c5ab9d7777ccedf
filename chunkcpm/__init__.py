"""Anisotropic diffusion of pictures on curved surfaces, by the closest point method."""
