"""The network analysers that are emulated, and the commands that each understands."""

from irshw_drivers.visa.emulator.instrument import (
    KEYSIGHT_FILES,
    ROHDE_SCHWARZ_FILES,
    Headers,
    Model,
)
from irshw_drivers.visa.emulator.scpi import Choice, Number, Switch

_STEPS = (1, 1.5, 2, 3, 5, 7)
_SLOPE = Choice("slope", ("POSitive", "NEGative"))
_DELAY = Number("delay", 0.0, 0, 1, "S")
_EVENTS = {"*OPC": "_note_completion", "*ESR?": "_event_status"}
_POWER = ":SOURce#:POWer#[:LEVel][:IMMediate][:AMPLitude]"
_BANDWIDTH = ":BANDwidth|BWIDth[:RESolution]"


def _range(root: str, low: float, high: float, clamps: bool = False) -> Headers:
    return {
        f"{root}:FREQuency:STARt": Number("start", low, low, high, "HZ", clamps=clamps),
        f"{root}:FREQuency:STOP": Number("stop", high, low, high, "HZ", clamps=clamps),
    }


_ZNB: Headers = {
    **_EVENTS,
    **ROHDE_SCHWARZ_FILES,
    **_range("[:SENSe#]", 1e5, 40e9),
    "[:SENSe#]:CORRection[:STATe]": Switch("correction", False),
    ":OUTPut#[:STATe]": Switch("output", True),
    ":INITiate#:CONTinuous": Switch("continuous", True),
    ":INITiate#[:IMMediate]": "_initiate",
    ":TRIGger#[:SEQuence]:SOURce": Choice("trigger", ("IMMediate", "EXTernal", "MANual")),
    ":TRIGger#[:SEQuence]:SLOPe": _SLOPE,
    ":TRIGger#[:SEQuence]:LINK": Choice("each", ("SWEep", "POINt"), quoted=True),
    ":TRIGger#[:SEQuence]:HOLDoff": _DELAY,
    ":CALCulate#:PARameter:MEASure": "_znb_measure",
    ":CALCulate#:PARameter:SDEFine": "_znb_add",
    ":CALCulate#:PARameter:SELect": "_select_named",
    ":CALCulate#:PARameter:DELete": "_delete_named",
    ":CALCulate#:DATA?": "_named_data",
    "[:SENSe#]:SWEep:TYPE": Choice("sweep", ("LINear", "LOGarithmic", "POWer", "CW", "POINt")),
    "[:SENSe#]:SWEep:POINts": Number("points", 201, 1, 100_001),
    "[:SENSe#]:SWEep:TIME?": "_duration",
    "[:SENSe#]:FREQuency:CW|FIXed": Number("frequency", 1e9, 1e5, 40e9, "HZ"),
    "[:SENSe#]" + _BANDWIDTH: Number("bandwidth", 1e4, 1, 1e6, "HZ", _STEPS),
    "[:SENSe#]:AVERage[:STATe]": Switch("averaging", False),
    "[:SENSe#]:AVERage:COUNt": Number("count", 10, 1, 1000),
    _POWER: Number("power", -10.0, -60, 10, "DBM"),
    "[:SENSe#]:ROSCillator[:SOURce]": Choice("reference", ("INTernal", "EXTernal")),
    ":FORMat[:DATA]": Choice("format", ("ASCii", "REAL,32", "REAL,64")),
    ":FORMat:BORDer": Choice("byte_order", ("SWAPped", "NORMal")),
    ":STATus:QUEStionable:INTegrity:HARDware:CONDition?": "_hardware_status",
}
_ZNLE: Headers = {**_ZNB, _POWER: Number("power", -10.0, -10, 0, "DBM")}
_ZVL: Headers = {
    **{header: entry for header, entry in _ZNB.items() if "FREQuency:CW" not in header},
    **_range("[:SENSe#]", 1e5, 13.6e9),
    "[:SENSe#]:SWEep:TYPE": Choice("sweep", ("LINear", "LOGarithmic")),
    "[:SENSe#]:SWEep:POINts": Number("points", 201, 2, 4001),
    "[:SENSe#]:FREQuency:CENTer": Number("frequency", 6.80005e9, 1e5, 13.6e9, "HZ"),
    "[:SENSe#]:FREQuency:SPAN": Number("span", 13.5999e9, 1, 13.6e9, "HZ"),
}
_KEYSIGHT: Headers = {
    **KEYSIGHT_FILES,
    **_EVENTS,
    ":ABORt": "_abort",
    ":SENSe#:CORRection[:STATe]": Switch("correction", False),
    ":OUTPut[:STATe]": Switch("output", True),
    ":SENSe#:SWEep:TIME?": "_duration",
    ":SENSe#:AVERage[:STATe]": Switch("averaging", False),
    ":SENSe#:AVERage:COUNt": Number("count", 16, 1, 999),
    ":FORMat:BORDer": Choice("byte_order", ("NORMal", "SWAPped")),
}
_PNA: Headers = {
    **_KEYSIGHT,
    ":INITiate:CONTinuous": Switch("continuous", True),
    ":INITiate#[:IMMediate]": "_initiate",
    ":TRIGger[:SEQuence]:SOURce": Choice("trigger", ("IMMediate", "EXTernal", "MANual")),
    ":CALCulate#:PARameter:MNUMber[:SELect]": "_select_numbered",
    ":CALCulate#:PARameter[:DEFine]:EXTended": "_pna_add",
    ":CALCulate#:PARameter:SELect": "_select_named",
    ":CALCulate#:PARameter:DELete": "_delete_named",
    **_range(":SENSe#", 1e7, 43.5e9),
    ":CALCulate#:PARameter:MODify:EXTended": "_pna_modify",
    ":CALCulate#:DATA?": "_named_data",
    ":SENSe#:SWEep:MODE": Choice("mode", ("CONTinuous", "HOLD", "SINGle")),
    ":SENSe#:SWEep:TRIGger:MODE": Choice("each", ("CHANnel", "SWEep", "POINt")),
    ":SENSe#:SWEep:TRIGger:DELay": _DELAY,
    ":TRIGger[:SEQuence]:SCOPe": Choice("scope", ("ALL", "CURRent")),
    ":TRIGger[:SEQuence]:TYPE": Choice("type", ("LEVel", "EDGE")),
    ":TRIGger[:SEQuence]:SLOPe": _SLOPE,
    ":TRIGger:STATus:READy?": "_pna_ready",
    ":SENSe#:SWEep:TYPE": Choice("sweep", ("LINear", "LOGarithmic", "POWer", "CW")),
    ":SENSe#:SWEep:POINts": Number("points", 201, 1, 100_001),
    ":SENSe#:FREQuency[:CW|FIXed]": Number("frequency", 1e9, 1e7, 43.5e9, "HZ"),
    ":SENSe#" + _BANDWIDTH: Number("bandwidth", 1e5, 1, 15e6, "HZ", _STEPS),
    _POWER: Number("power", -5.0, -30, 13, "DBM"),
    ":FORMat[:DATA]": Choice("format", ("ASCii", "ASCii,0", "REAL,32", "REAL,64")),
}
_ENA: Headers = {
    **_KEYSIGHT,
    ":INITiate#:CONTinuous": Switch("continuous", False),
    ":INITiate#[:IMMediate]": "_initiate",
    ":TRIGger[:SEQuence]:SOURce": Choice("trigger", ("INTernal", "EXTernal", "MANual", "BUS")),
    ":TRIGger[:SEQuence]:SINGle": "_ena_trigger",
    ":TRIGger[:SEQuence]:POINt": Switch("each", False),
    ":TRIGger[:SEQuence]:EXTernal:SLOPe": Choice("slope", ("NEGative", "POSitive")),
    ":TRIGger[:SEQuence]:EXTernal:LLATency[:STATe]": Switch("low_latency", False),
    ":TRIGger[:SEQuence]:EXTernal:DELay": _DELAY,
    ":STATus:OPERation:CONDition?": "_ena_condition",
    ":CALCulate#:PARameter:COUNt": "_ena_count",
    ":CALCulate#:PARameter@:DEFine": "_ena_define",
    ":CALCulate#:PARameter@:SELect": "_select_numbered",
    ":MMEMory:STORe:STYPe": Choice("saves", ("CSTate", "STATe", "DSTate", "CDSTate")),
    **_range(":SENSe#", 1e5, 20e9, clamps=True),
    ":CALCulate#[:SELected]:DATA:SDATa?": "_data",
    ":SENSe#:SWEep:TYPE": Choice("sweep", ("LINear", "LOGarithmic", "POWer")),
    ":SENSe#:SWEep:POINts": Number("points", 201, 2, 1601, clamps=True),
    ":SENSe#:FREQuency:CENTer": Number("frequency", 10.00005e9, 1e5, 20e9, "HZ", clamps=True),
    ":SENSe#:FREQuency:SPAN": Number("span", 19.9999e9, 0, 20e9, "HZ", clamps=True),
    ":SENSe#" + _BANDWIDTH: Number("bandwidth", 7e4, 10, 5e5, "HZ", _STEPS, clamps=True),
    _POWER: Number("power", 0.0, -55, 10, "DBM", clamps=True),
    ":FORMat:DATA": Choice("format", ("ASCii", "REAL", "REAL32")),
}
_CMT: Headers = {
    **_ENA,
    ":FORMat:DATA": Choice("format", ("ASCii",)),
    ":SENSe#:SWEep:POINts": Number("points", 201, 2, 200_001, clamps=True),
}
MODELS = {
    "ZNB40": Model("Rohde-Schwarz,ZNB40-2Port,EMULATED,3.45", "znb", _ZNB),
    "ZNB40-4": Model("Rohde-Schwarz,ZNB40-4Port,EMULATED,3.45", "znb", _ZNB, ports=4),
    "ZNL6": Model("Rohde-Schwarz,ZNL6-2Port,EMULATED,1.80", "znb", _ZNLE),
    "ZNLE18": Model("Rohde-Schwarz,ZNLE18-2Port,EMULATED,1.80", "znb", _ZNLE),
    "ZVA40": Model("Rohde&Schwarz,ZVA40-2Port,EMULATED,4.11", "znb", _ZNB),
    "ZVL13": Model("Rohde&Schwarz,ZVL-13,EMULATED,3.32", "zvl", _ZVL),
    "N5224B": Model("Keysight Technologies,N5224B,EMULATED,A.13.95.06", "pna", _PNA, True, 4),
    "E5071C": Model("Agilent Technologies,E5071C,EMULATED,B.13.30", "ena", _ENA, True, 4),
    "C4420": Model("CMT, C4420, EMULATED, 21.3.4/2", "cmt", _CMT, ports=4),
}
