import asyncio
from contextlib import closing

from emuwatch_services.runtime.agents.link import Link
from emuwatch_services.runtime.kafka.topics import Topic
from tests.services.ingest.rig import Tap, wait_for


def test_a_problem_grows_graver_with_each_bed_and_with_each_day_unstored(kafka_settings):
    async def scenario():
        link = Link("recorder", kafka_settings)
        sending = asyncio.create_task(link.outbox.run())
        await link.outbox.connected.wait()
        link.problems["database"] = "it does not answer"
        for bed, link.lag_s in [("4", 60), ("4", 80_000), ("2", 90_000)]:
            link.report_for_a_while("ECG", "it is lost", bed=bed)
            link.send_heartbeat()
        await link.outbox.flush()
        sending.cancel()
        await asyncio.wait([sending])

    asyncio.run(scenario())
    with closing(Tap(kafka_settings, Topic.FINDINGS)) as findings:
        wait_for(lambda: len(findings.read()) == 3)
        first, second, third = (each.payload for each in findings.read())
    assert first.severities == second.severities == {"database": 1, "ECG": 1}
    assert third.severities == {"database": 2, "ECG": 2}
    assert third.problems == {
        "database": "nothing has been stored for over 24 h; it does not answer",
        "ECG": "it is lost. Beds: 2, 4",
    }
