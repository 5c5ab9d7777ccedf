"""What writers share: the filtered picture, its precision, and writing all files or none."""
