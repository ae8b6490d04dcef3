import contextlib
import tomllib
from datetime import UTC

import pytest

from emuwatch.config.sources import LslSource
from emuwatch.errors import InputError
from emuwatch.messages.channels import ChannelName
from emuwatch_services.ingest.sending.live_bed import LiveBed
from emuwatch_services.ingest.sources.lsl_senders import Seen, Sender
from emuwatch_services.ingest.spool import Spool
from tests.services.ingest.conftest import Collector


def amplifier(host="pc-1", serial="17", name="Amp"):
    keys = {"name": name, "source_id": serial, "hostname": host}
    return Seen(keys, "EEG", repr(keys), True, None)


def markers(host="pc-1", serial="17_markers", name="Amp-Markers"):
    return amplifier(host, serial, name)._replace(type="Markers", is_regular=False)


def advised(refusal):
    advice = str(refusal.value).split("the bed's source ")[1].removesuffix(" in the ward file")
    return tomllib.loads(advice.replace(" and ", "\n"))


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
    accepting = sender(**(lines := advised(refusal)))
    accepting.keep_to(accepting.choose([other]))
    assert sender(**lines).choose([other]) == other


@pytest.mark.parametrize("slip", [{"name": "Amp 2"}, {"hostname": "pc-2"}, {"source_id": "18"}])
def test_undoing_a_slip_in_the_ward_file_leaves_no_stranger_accepted(sender, slip):
    wrong = amplifier()._replace(keys=amplifier().keys | slip, uid="wrong")
    sender(**slip).keep_to(sender(**slip).choose([wrong, amplifier()]))
    with pytest.raises(InputError, match="NOT read"):
        sender().choose([wrong, amplifier(serial="19")])
    if "name" in slip:
        assert sender().choose([wrong, amplifier()]) == amplifier()
        return
    with pytest.raises(InputError, match="fits 2 LSL senders") as refusal:
        sender().choose([amplifier()])
    assert sender(**advised(refusal)).choose([wrong, amplifier()]) == amplifier()


@pytest.mark.parametrize("serial", ["17", ""])
def test_one_that_was_there_beside_its_sender_is_not_taken_for_a_restart(sender, serial):
    own = amplifier(serial=serial)
    twin, restarted = own._replace(uid="twin"), own._replace(uid="restarted")
    sender().keep_to(own)
    sender().note_twins(own, [own, twin])
    with pytest.raises(InputError, match="NOT read; to accept it, restart it"):
        sender().choose([twin])
    assert sender().marker_streams([twin, markers()]) == {}
    assert sender().choose([twin, restarted]) == restarted


def test_its_sender_is_kept_to_after_a_restart(tmp_path):
    def started(collector):
        collector.spool.close()
        collector.spool = Spool(tmp_path, 2**20)
        return Sender(LslSource(name="Amp"), LiveBed("a", collector, UTC))

    started(collector := Collector()).keep_to(amplifier())
    with pytest.raises(InputError, match="NOT read"):
        started(collector).choose([amplifier("pc-2")])
    collector.spool.close()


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
        ({}, [amplifier(), amplifier()._replace(uid="twin"), markers()], False),
        ({"name": "New", "marker_streams": ["Button"]}, [markers(name="Button")], True),
        (
            {"name": "New", "marker_streams": ["Button"]},
            [amplifier(), markers(name="Button")],
            False,
        ),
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


@pytest.mark.parametrize(
    ("serials", "is_heard"), [([], True), (["17", "18"], True), (["18"], False)]
)
def test_a_marker_stream_is_let_go_when_a_stranger_takes_the_ecgs_place(sender, serials, is_heard):
    listed = [amplifier(serial=each) for each in serials]
    assert sender().still_hears('name = "Amp-Markers"', markers(), listed) == is_heard


def test_a_channels_own_stream_is_on_the_ecgs_host_and_is_kept_to(sender):
    oximeter = sender(channel_streams={"spo2": "Oxi"}).of_channel(ChannelName.SPO2)
    own, elsewhere = amplifier(name="Oxi"), amplifier("pc-2", name="Oxi")
    oximeter.keep_to(oximeter.choose([elsewhere, own]))
    with pytest.raises(InputError, match=r'`channel_streams\.spo2` source_id = "18"'):
        oximeter.choose([amplifier(serial="18", name="Oxi")])
    assert sender().choose([amplifier()]) == amplifier()
