"""From a study to stored blocks and a table."""
