"""A run: its cost, its way through the steps, its checkpoints, and reading it afterwards."""
