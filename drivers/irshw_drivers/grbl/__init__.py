"""A turntable on a GRBL 1.1 motor controller."""
