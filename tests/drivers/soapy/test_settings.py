"""The keys of a radio behind SoapySDR. Nothing here loads the library."""

import pytest
from pydantic import ValidationError

from irshw.config.rigfile import load_rig
from irshw.config.template import rig_template
from irshw_drivers.soapy.settings import ReceiverSettings, SoapySettings

SEARCHING = [
    *("", "driver=hackrf", "serial=1", "driver=hackrf,serial=", "driver=,serial=1"),
    *("driver=uhd,serial=1", "driver=uhd,type=b200", "driver=uhd,type=x300,serial=1"),
    *("driver=remote,serial=1", "driver=plutosdr,serial=1"),
]
MALFORMED = ["hackrf", "driver=hackrf,serial=1\0", "driver=hackrf,serial=é", "driver=a,serial=1,"]
REPEATED = ["driver=hackrf,serial=1,driver=uhd"]


@pytest.mark.parametrize("device", SEARCHING + MALFORMED + REPEATED)
def test_the_device_must_be_one_radio(device):
    with pytest.raises(ValidationError, match="never searches"):
        SoapySettings(device=device)


@pytest.mark.parametrize(
    ("device", "tidy"),
    [
        ("serial = 1D3A, driver=lime", "driver=lime,serial=1D3A"),
        ("driver=uhd,type=b200,serial=1", "driver=uhd,serial=1,type=b200"),
        ("driver=uhd,addr=127.0.0.1", "addr=127.0.0.1,driver=uhd"),
    ],
)
def test_one_radio_has_one_spelling(device, tidy):
    assert SoapySettings(device=device).device == tidy


def test_the_reference_needs_a_channel_of_its_own():
    with pytest.raises(ValidationError, match="both 1"):
        ReceiverSettings(device="driver=lime,serial=1", mode="reference", channel=1)


def test_a_new_rig_file_names_no_real_radio_and_sends_at_the_lowest_gain(tmp_path):
    drivers = {"surface": "opensource-ris", "receiver": "soapy", "source": "soapy"}
    (tmp_path / "rig.toml").write_text(rig_template("5.53 GHz", drivers), encoding="utf-8")
    source = load_rig(tmp_path / "rig.toml").source.device
    assert "serial=0000000" in source.address
    assert source.settings.gain_db is None
