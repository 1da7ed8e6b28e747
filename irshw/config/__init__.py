"""The rig file: its keys, its checks and the drivers that it names. No device is touched here."""
