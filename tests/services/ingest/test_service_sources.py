"""What the whole service does about a source that has been replaced, or that hangs."""

import os
from contextlib import ExitStack

import numpy as np
import pytest

from emuwatch.messages.health import Fault
from emuwatch_services.runtime.kafka.topics import Topic
from tests.services.ingest.rig import service, wait_for
from tests.services.ingest.sources import senders

pytestmark = pytest.mark.live


def reasons(findings):
    return [each.payload.reason for each in findings.read(kind=Fault)]


def test_an_lsl_bed_keeps_to_its_sender_through_a_restart_and_a_takeover(
    start, settings, tap, tmp_path
):
    sender, ecg, findings = senders.LslSender(None), tap(), tap(Topic.FINDINGS)
    sources = {"a": sender.source}

    def send(outlet, level_uv):
        assert outlet.wait_for_consumers(60)
        outlet.push_chunk(senders.montage(np.full(100, level_uv), np.zeros(100)).astype("f4"))
        wait_for(lambda: level_uv / 1000 in ecg.samples("a"))

    def is_refused_again():
        count = len(reasons(findings))
        assert 'source_id = "other"' in wait_for(lambda: reasons(findings)[count:])[-1]
        return not other.have_consumers()

    first = start(sources)
    send(sender.outlet(200, "own"), 1000)
    other = sender.outlet(200, "other")
    assert is_refused_again()
    first.kill()
    first.start()
    assert is_refused_again()

    (folder := tmp_path / "spare").mkdir()
    spare = service("ingest", settings, folder, sources)
    with ExitStack() as stack:
        first.kill()
        spare.start()
        stack.callback(spare.kill)
        assert is_refused_again()
        with (folder / "ward.toml").open("a") as file:
            file.write('\nsource_id = "other"')
        send(other, 2000)


def test_a_hung_share_is_named_and_a_changed_source_is_read_while_it_hangs(start, tap, tmp_path):
    """Opening a pipe that nobody writes to blocks as a `hard` mount does."""
    os.mkfifo(path := tmp_path / "bed.edf")
    ecg, findings = tap(), tap(Topic.FINDINGS)
    start({"a": {"type": "edf", "path": str(path)}})
    assert "does not answer" in wait_for(lambda: reasons(findings))[0]
    (tmp_path / "ward.toml").write_text('version = 1\n[beds.a.source]\ntype = "simulated"')
    wait_for(lambda: len(ecg.samples("a")))
