"""A turntable that the user turns by hand."""
