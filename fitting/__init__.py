"""The script that fits the rules of `denoise`, and the synthetic pictures that it fits them on."""
