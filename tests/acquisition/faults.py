"""Scripted faults in `sim` devices."""

import numpy as np

import irshw

PATTERNS = np.random.default_rng(0).integers(2, size=(12, 16), dtype=np.uint8)


def before_call(device, name, number, action):
    """Run `action` just before a method's call of that number, counted from 1."""
    method, calls = getattr(device, name), iter(range(1, 10**6))

    def wrapped(*arguments):
        if number in (next(calls), "every"):
            action()
        return method(*arguments)

    setattr(device, name, wrapped)


def fail():
    raise irshw.TransientError("it hiccuped", "Pat it.", kind="hiccup")
