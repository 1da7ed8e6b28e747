"""A lab's log of patterns and readings. `reader.read_log` puts the other modules together."""
