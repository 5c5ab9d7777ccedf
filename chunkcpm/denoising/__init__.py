"""Denoising: measure the noise, split the picture into layers of detail, and keep what stands above it."""
