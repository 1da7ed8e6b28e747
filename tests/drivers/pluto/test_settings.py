"""A Pluto's keys. Nothing here opens a connection."""

import pytest
from pydantic import ValidationError

from irshw.errors import InputError
from irshw_drivers.pluto.receiver import PlutoReceiver
from irshw_drivers.pluto.settings import PlutoSettings, ReceiverSettings
from irshw_drivers.pluto.source import PlutoSource

URI = "ip:127.0.0.1"
SEARCHING = ["", "ip:", "ip::30431", "ip: ", "ip:[]", "usb:", "usb:1", "local:", "xml:a.xml"]
MALFORMED = ["127.0.0.1", f"{URI}:0", f"{URI}:65536", f"{URI}\n", f"{URI}\0", "ip:é"]


@pytest.mark.parametrize("uri", SEARCHING + MALFORMED)
def test_a_uri_must_name_one_device(uri):
    with pytest.raises(ValidationError, match="never searches"):
        PlutoSettings(uri=uri)


@pytest.mark.parametrize("uri", [URI, f"{URI}:5000", "ip:localhost", "ip:[::1]:5000", "usb:1.4.5"])
def test_a_uri_is_the_address(uri):
    assert PlutoSource(PlutoSettings(uri=uri), 2.4e9).address == uri


def test_the_default_port_makes_no_other_address():
    assert PlutoSource(PlutoSettings(uri=f"{URI}:30431"), 2.4e9).address == URI


def test_the_uri_has_no_default():
    with pytest.raises(ValidationError, match="uri"):
        ReceiverSettings()


def test_a_transmit_power_is_refused_where_it_would_do_nothing():
    with pytest.raises(ValidationError, match=r"Move power_dbm to \[source\]"):
        ReceiverSettings(uri=URI, mode="power", power_dbm=-10)


@pytest.mark.parametrize("frequency", [50e6, 6.1e9])
def test_a_frequency_that_no_pluto_reaches_is_bad_input(frequency):
    with pytest.raises(InputError, match="71 MHz to 6 GHz"):
        PlutoReceiver(ReceiverSettings(uri=URI), frequency)
