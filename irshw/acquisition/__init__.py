"""Taking readings: open devices, the one measuring loop, and its link to a run folder."""
