"""The commands of each family of network analysers."""

from irshw_drivers.visa.dialects import Dialect, rohde_schwarz_file, state_file

_ZNB = {
    "keep": "FORM:DATA?;:FORM:BORD?",
    **rohde_schwarz_file(".znx"),
    "reset": "*RST",
    "rf_off": "OUTP OFF",
    "hold": "TRIG:SOUR IMM;:INIT1:CONT OFF",
    "parameter": "CALC1:PAR:MEAS 'Trc1','{parameter}';:CALC1:PAR:SEL 'Trc1'",
    "add_trace": "CALC1:PAR:SDEF 'irshw{trace}','{parameter}'",
    "sweep": "SENS1:SWE:TYPE POIN",
    "frequency": "SENS1:FREQ:CW {frequency}",
    "band_sweep": "SENS1:SWE:TYPE LIN",
    "start": "SENS1:FREQ:STAR {start}",
    "stop": "SENS1:FREQ:STOP {stop}",
    "points": "SENS1:SWE:POIN {points}",
    "bandwidth": "SENS1:BAND {bandwidth}",
    "power_dbm": "SOUR1:POW {power_dbm}",
    "averaging": "SENS1:AVER OFF",
    "format": "FORM:DATA REAL,64;:FORM:BORD SWAP",
    "extra": "",
    "rf_on": "OUTP ON",
    "correction": "SENS1:CORR:STAT?",
    "duration": "SENS1:SWE:TIME?",
    "trigger": "INIT1:IMM",
    "overload": "STAT:QUES:INT:HARD:COND?",
    "select": "CALC1:PAR:SEL 'irshw{trace}'",
    "fetch": "CALC1:DATA? SDAT",
    "release": "INIT1:CONT ON",
    "pulsed": "TRIG:SOUR EXT;:TRIG:SLOP POS;:TRIG:LINK 'POIN';:TRIG:HOLD 0",
    "unpulsed": "TRIG:SOUR IMM;:TRIG:LINK 'SWE'",
    "arm": "INIT1:IMM;*OPC",
    "swept": "*ESR?",
}
_ZVL = _ZNB | {
    **rohde_schwarz_file(".zvx"),
    # It has no sweep at one frequency. Across 10 Hz, a room's channel does not change.
    "sweep": "SENS1:SWE:TYPE LIN;:SENS1:FREQ:SPAN 10",
    "frequency": "SENS1:FREQ:CENT {frequency}",
    "pulsed": "",
}
_PNA = _ZNB | {
    **state_file("MMEM:STOR ", "MMEM:LOAD ", "{file}.csa"),  # A .sta file lacks the calibration.
    "hold": "TRIG:SOUR IMM;:SENS1:SWE:MODE CONT;:INIT:CONT OFF",
    "parameter": "CALC1:PAR:MNUM 1;:CALC1:PAR:MOD:EXT '{parameter}'",
    "add_trace": "CALC1:PAR:EXT 'irshw{trace}','{parameter}'",
    "sweep": "SENS1:SWE:TYPE CW",
    "overload": "",
    "fetch": "CALC1:DATA? SDATA",
    "release": "INIT:CONT ON",
    "pulsed": "SENS1:SWE:MODE HOLD;:TRIG:SOUR EXT;:TRIG:SCOP CURR;:SENS1:SWE:TRIG:MODE POIN;"
    ":TRIG:TYPE EDGE;:TRIG:SLOP POS;:SENS1:SWE:TRIG:DEL 0",
    "unpulsed": "ABOR;:SENS1:SWE:TRIG:MODE CHAN;:TRIG:SCOP ALL;"
    ":TRIG:SOUR IMM;:SENS1:SWE:MODE CONT;:INIT:CONT OFF",
    "arm": "SENS1:SWE:MODE SING;*OPC",
    "armed": "TRIG:STAT:READ?",
}
_STORE_CALIBRATED = "MMEM:STOR:STYP CST;:MMEM:STOR "
_ENA = _ZNB | {
    "keep": "FORM:DATA?;:FORM:BORD?;:MMEM:STOR:STYP?",
    **state_file(_STORE_CALIBRATED, "MMEM:LOAD ", "D:\\{file}.sta"),
    "hold": "TRIG:SOUR BUS;:INIT1:CONT ON",
    "parameter": "CALC1:PAR1:DEF {parameter};:CALC1:PAR1:SEL",
    "add_trace": "CALC1:PAR:COUN {trace};:CALC1:PAR{trace}:DEF {parameter}",
    "sweep": "SENS1:SWE:TYPE LIN;:SENS1:FREQ:SPAN 0",
    "frequency": "SENS1:FREQ:CENT {frequency}",
    "format": "FORM:DATA REAL;:FORM:BORD SWAP",
    "trigger": "TRIG:SING",
    "overload": "",
    "select": "CALC1:PAR{trace}:SEL",
    "fetch": "CALC1:DATA:SDAT?",
    "release": "TRIG:SOUR INT",
    "pulsed": "INIT1:CONT OFF;:ABOR;:TRIG:SOUR EXT;:TRIG:POIN ON;:TRIG:SEQ:EXT:SLOP POS;"
    ":TRIG:EXT:LLAT ON;:TRIG:EXT:DEL 0",
    "unpulsed": "ABOR;:TRIG:POIN OFF;:TRIG:SOUR BUS;:INIT1:CONT ON",
    "arm": "INIT1:IMM",
    "swept": "STAT:OPER:COND?",
}
_CMT = _ENA | {
    **state_file(_STORE_CALIBRATED, "MMEM:LOAD ", "{file}.sta"),
    "bandwidth": "SENS1:BWID {bandwidth}",
    "format": "FORM:DATA ASC",  # These send no binary blocks over a socket.
    "duration": "",
    "pulsed": "",
}
DIALECTS = {
    "znb": Dialect(
        r"ZN[ABL]|ZV[ABT]",
        _ZNB,
        overload_bits=0b1000,
        variants={"ZV": rohde_schwarz_file(".zvx"), "ZNL": rohde_schwarz_file(".dfl")},
    ),
    "zvl": Dialect(r"ZVL", _ZVL, overload_bits=0b1000),
    "pna": Dialect(r"N52[234]\d|E836\d|E5080|P93\d\d|P50\d\d", _PNA),
    "ena": Dialect(r"E5061B|E5063|E507[012]", _ENA, point_gap=150e-6, swept=(0b11_0000, 0)),
    "cmt": Dialect(r"[CMS]\d{4}|SC\d{4}", _CMT, maker="CMT|Copper Mountain"),
}
