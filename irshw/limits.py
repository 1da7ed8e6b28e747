"""Sizes past which input is refused. All lie well above real use."""

MAX_ELEMENTS = 65_536
MAX_STATES = 16
MAX_CHANNELS = 8_192
MAX_STEPS = 2_500_000
"""Channels times elements times states, in one calibration."""
MAX_ROWS = 1_000_000
MAX_FILE_BYTES = 256 * 2**20
MAX_RIG_BYTES = 2**20
MAX_REPLY_BYTES = 2**20
