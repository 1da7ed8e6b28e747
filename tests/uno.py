"""The real ATmega328P image under simavr. Only its UART and its pins are looked at."""

import subprocess
import threading
from contextlib import closing

import numpy as np
from support import ROOT, wait_until

from irshw.devices import Playback
from irshw_drivers.irshw_board.driver import IrshwBoard, IrshwBoardSettings
from irshw_drivers.serial_line.emulator.wire import SerialWire

HERTZ = 16e6


def build_simulator(folder):
    program, source = folder / "simulated_uno", ROOT / "tests/firmware/simulated_uno.c"
    subprocess.run(["gcc", "-O2", "-Wall", source, "-lsimavr", "-o", program], check=True)
    return program


def make(folder, **variables):
    command = ["make", "-C", ROOT / "firmware_protocol", f"BUILD={folder}"]
    command += [f"{name.upper()}={value}" for name, value in variables.items()]
    return subprocess.run(command, capture_output=True, text=True)


class Uno:
    """The simulator with its UART on a pty. `show` gets the states on the registers' outputs."""

    def __init__(self, program, folder, board, show, chains=1):
        size = {"rows": board.rows, "columns": board.columns, "bits": board.bits}
        built = make(folder, chains=chains, identity="bench 2", **size)
        assert built.returncode == 0, built.stderr
        self._outputs, self._bits = board.rows * board.columns * board.bits, board.bits
        registers = -(-self._outputs // (8 * chains))
        self._command = [program, folder / "irshw-atmega328p.elf", str(chains), str(registers)]
        self._show = show
        self.events = []
        self.wire = SerialWire(115_200, self._to_uart)

    def __enter__(self):
        self.wire.start()
        self.power_on()
        return self

    def __exit__(self, *exception):
        self.wire.stop()
        self.power_off()

    def power_on(self):
        self._chip = subprocess.Popen(self._command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._booted = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()
        assert self._booted.wait(60), "the firmware never enabled the registers' outputs"

    def power_off(self):
        with self._chip:
            self._chip.terminate()
            self._watcher.join()

    def _to_uart(self, data):
        self._chip.stdin.write(data)
        self._chip.stdin.flush()

    def _watch(self):
        # One thread, so the room sees a latch before the host sees any byte that followed it.
        for line in self._chip.stdout:
            event, value, cycle = line.decode().split()
            if event == "uart":
                self.wire.send(bytes.fromhex(value))
            elif event == "pins":
                starts = range(0, self._outputs, self._bits)
                value = np.array([int(value[n : n + self._bits], 2) for n in starts], np.uint8)
                self._show(value)
                self._booted.set()
            self.events.append((event, value, int(cycle)))


def connect(uno):
    driver = IrshwBoard(IrshwBoardSettings(port=uno.wire.port, timeout=10, boot_time=30), 5e9)
    driver.open()
    return closing(driver)


def play(uno, driver, patterns, dwell, settle=10e-6):
    """What the pins showed, the seconds at which they latched and pulsed, and the board's count."""
    assert driver.load_playback(patterns)
    uno.events.clear()
    driver.start_playback(Playback(len(patterns), dwell, settle), 1e-3)
    wait_until(lambda: any(event == "timer-off" for event, _, _ in uno.events))
    played = driver.end_playback()
    shown = np.array([value for event, value, _ in uno.events if event == "pins"])
    latches, rises, falls = (
        np.array([cycle / HERTZ for event, _, cycle in uno.events if event == wanted])
        for wanted in ("pins", "rise", "fall")
    )
    return shown, latches, np.column_stack([rises, falls]), played
