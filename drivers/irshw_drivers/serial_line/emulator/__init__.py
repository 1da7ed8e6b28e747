"""What the emulators of serial devices share."""
