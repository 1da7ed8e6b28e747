"""The surface as plain data: its grid in space, and its patterns."""
