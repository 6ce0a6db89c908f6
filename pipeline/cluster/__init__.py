"""Where tasks run. Nothing here knows any statistics."""
