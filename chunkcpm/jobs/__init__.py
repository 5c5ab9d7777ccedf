"""Whole jobs: from a user's file, through a run's store, back to a file."""
