import contextlib
import tomllib
from datetime import UTC

import pytest

from emuwatch.config.sources import LslSource
from emuwatch.errors import InputError
from emuwatch.messages.channels import ChannelName
from emuwatch_services.ingest.sending.live_bed import LiveBed
from emuwatch_services.ingest.sources.lsl_senders import Seen, Sender
from tests.services.ingest.conftest import Collector


def amplifier(host="pc-1", serial="17", name="Amp"):
    keys = {"name": name, "source_id": serial, "hostname": host}
    return Seen(keys, "EEG", repr(keys), True, None)


def markers(host="pc-1", serial="17_markers", name="Amp-Markers"):
    return amplifier(host, serial, name)._replace(type="Markers", is_regular=False)


@pytest.fixture
def sender():
    """Each is a new reader of a bed that has once read `amplifier()`."""
    collector = Collector()

    def made(**keys):
        return Sender(LslSource(**{"name": "Amp"} | keys), LiveBed("a", collector, UTC))

    with contextlib.closing(collector.spool):
        made().keep_to(amplifier())
        yield made


@pytest.mark.parametrize(
    "other",
    [amplifier("pc-2"), amplifier(serial='"1\\8'), amplifier(serial=""), amplifier("pc-2", "18")],
)
def test_another_sender_is_refused_until_the_ward_file_has_what_the_fault_says(sender, other):
    with pytest.raises(InputError, match="NOT read") as refusal:
        sender().choose([other])
    advice = str(refusal.value).split("the bed's source ")[1].removesuffix(" in the ward file")
    accepting = sender(**tomllib.loads(advice.replace(" and ", "\n")))
    accepting.keep_to(accepting.choose([other]))
    assert sender().choose([other, amplifier()]) == other


def test_its_own_sender_is_read_beside_others_of_that_name(sender):
    assert sender().choose([amplifier("pc-2"), amplifier(), amplifier(serial="18")]) == amplifier()


def test_with_any_source_id_it_still_keeps_to_the_host(sender):
    assert sender(any_source_id=True).choose([amplifier(serial="18")])
    with pytest.raises(InputError, match='hostname = "pc-2" in'):
        sender(any_source_id=True).choose([amplifier("pc-2", "18")])


@pytest.mark.parametrize(
    ("keys", "streams", "is_heard"),
    [
        ({}, [markers()], True),
        ({}, [markers(name="Amp")], True),
        ({}, [markers("pc-2")], False),
        ({}, [markers(name="Amp 2-Markers")], False),
        ({}, [amplifier(serial="18"), markers(serial="18_markers")], False),
        ({"source_id": "17"}, [amplifier(), markers(serial="")], True),
        ({"source_id": "17"}, [amplifier(serial="18"), markers()], True),
        ({"source_id": "17"}, [amplifier(name="B"), markers(name="B-Markers")], False),
        ({"name": None, "hostname": "pc-1"}, [amplifier(), markers(name="Button")], True),
        ({"marker_streams": ["Button"]}, [markers(name="Button")], True),
        ({"marker_streams": ["Button"]}, [markers("pc-2", name="Button")], False),
        ({"marker_streams": [{"hostname": "pc-2"}]}, [markers("pc-2")], True),
    ],
)
def test_markers_are_heard_only_if_they_cannot_be_another_beds(sender, keys, streams, is_heard):
    found = sender(**keys).marker_streams(streams)
    assert [each for listed in found.values() for each in listed] == streams[-1:] * is_heard


def test_a_channels_own_stream_is_on_the_ecgs_host_and_is_kept_to(sender):
    oximeter = sender(channel_streams={"spo2": "Oxi"}).of_channel(ChannelName.SPO2)
    own, elsewhere = amplifier(name="Oxi"), amplifier("pc-2", name="Oxi")
    oximeter.keep_to(oximeter.choose([elsewhere, own]))
    with pytest.raises(InputError, match=r'`channel_streams\.spo2` source_id = "18"'):
        oximeter.choose([amplifier(serial="18", name="Oxi")])
    assert sender().choose([amplifier()]) == amplifier()
