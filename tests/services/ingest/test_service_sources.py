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


def reasons(findings, bed="a"):
    return [each.payload.reason for each in findings.read(bed, Fault)]


def test_one_bed_keeps_to_its_lsl_sender_on_any_worker_while_anothers_share_hangs(
    start, settings, tap, tmp_path
):
    """Opening a pipe that nobody writes to blocks as a `hard` mount does."""
    os.mkfifo(path := tmp_path / "bed.edf")
    sender, ecg, findings = senders.LslSender(None), tap(), tap(Topic.FINDINGS)
    sources = {"b": {"type": "edf", "path": str(path)}, "a": sender.source}

    def send(outlet, level_uv):
        assert outlet.wait_for_consumers(60)
        outlet.push_chunk(senders.montage(np.full(100, level_uv), np.zeros(100)).astype("f4"))
        wait_for(lambda: level_uv / 1000 in ecg.samples("a"))

    first = start(sources)
    send(sender.outlet(200, "own"), 1000)
    other = sender.outlet(200, "other")
    (folder := tmp_path / "spare").mkdir()
    spare = service("ingest", settings, folder, {"a": sender.source})
    with ExitStack() as stack:
        spare.start()
        stack.callback(spare.kill)
        assert 'source_id = "other"' in wait_for(lambda: reasons(findings))[0]
        assert "does not answer" in wait_for(lambda: reasons(findings, "b"))[0]
        ward = tmp_path / "ward.toml"
        ward.write_text(ward.read_text().replace(f'"edf"\npath = "{path}"', '"simulated"'))
        wait_for(lambda: len(ecg.samples("b")))

        first.kill()
        wait_for(lambda: "NOT read" in (folder / "ingest.log").read_text())
        assert not other.have_consumers()
        with (folder / "ward.toml").open("a") as file:
            file.write('\nsource_id = "other"')
        send(other, 2000)
