"""USRPs, HackRFs and other SDRs through SoapySDR, as receiver or source."""
