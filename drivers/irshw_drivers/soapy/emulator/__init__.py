"""An emulated radio: a module for the real SoapySDR library, and a server in the room behind it."""

from irshw_drivers.soapy.emulator.device import SoapyEmulator, SoapySourceEmulator

__all__ = ["SoapyEmulator", "SoapySourceEmulator"]
