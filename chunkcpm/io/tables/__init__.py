"""Files with one row of numbers per vertex."""
