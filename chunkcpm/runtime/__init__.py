"""Where tasks run, and within what memory."""
