"""From a file's name and the user's options to the reader and the writer that suit them."""
