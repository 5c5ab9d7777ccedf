"""What readers share: limits and one-line errors, numbers in text, and the files that a file names."""
