"""Learning a channel from amplitudes while climbing to its beam, for `adaptive` and `track`.

`posterior` holds what is known and `draws` picks patterns from it. `disturbance` says what befell
each reading, `refit` learns from the readings, and `rounds` keeps the record of a calibration.
"""
