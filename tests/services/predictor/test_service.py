import asyncio
from contextlib import closing
from types import SimpleNamespace

import pytest

from emuwatch.detectors.ictal import SURGE
from emuwatch.detectors.stage import PredictorStage
from emuwatch.messages.analysis import Features, Findings, Handover
from emuwatch.messages.commands import OverrideLimit, SetSensitivity, Transfer
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.stream import Stream
from emuwatch_services.predictor.service import route
from emuwatch_services.runtime.agents.agent import Worker
from emuwatch_services.runtime.agents.beds import Beds
from emuwatch_services.runtime.agents.link import Link
from emuwatch_services.runtime.kafka.topics import Topic
from tests.services.ingest.rig import Tap, wait_for
from tests.services.runtime.agents.test_agent import until

BACKLOG, PREVIEW = Stream("1", "a"), Stream("1", "a", preview=True)
SAID = {"user": "Kim", "issued_at": 0, "bed": "1"}
COMMANDS = [
    OverrideLimit(command_id="c1", detector="ictal", statistic=SURGE, limit=77, **SAID),
    SetSensitivity(command_id="c2", age_band="child", sensitivity="high", **SAID),
    Transfer(command_id="c3", to_bed="2", **SAID),
]


def test_a_handover_goes_round_to_the_new_bed_and_all_else_goes_on():
    sent = []
    outbox = SimpleNamespace(send=lambda topic, envelope: sent.append((topic, envelope.stream)))
    (handover,) = [
        each
        for each in PredictorStage(["ictal"], BACKLOG).process(COMMANDS[-1])
        if isinstance(each, Handover)
    ]
    for payload in handover, Findings(5):
        route(outbox, Envelope(payload, BACKLOG))
    assert sent == [(Topic.FEATURES, Stream("2", "a")), (Topic.FINDINGS, BACKLOG)]


@pytest.mark.live
@pytest.mark.parametrize("stamp", [BACKLOG, PREVIEW])
def test_commands_during_a_preview_reach_both_detectors_and_one_answers(kafka_settings, stamp):
    stages = {}

    def new_stage(stream):
        return stages.setdefault(stream, PredictorStage(["ictal"], stream))

    async def scenario():
        link = Link("predictor", kafka_settings)
        worker = Worker(link, Topic.FEATURES, lambda link: Beds(link, new_stage, route))
        jobs = [asyncio.create_task(job) for job in (link.outbox.run(), worker.consume())]
        await until(lambda: worker.ready() is None)
        link.outbox.send(Topic.FEATURES, Envelope(Features(5, []), BACKLOG))
        link.outbox.send(Topic.FEATURES, Envelope(Features(600, []), PREVIEW))
        for command in COMMANDS:
            link.outbox.send(Topic.FEATURES, Envelope(command, stamp))
        await until(lambda: Stream("2", "a") in stages)
        await link.outbox.flush()
        for job in reversed(jobs):
            job.cancel()
            await asyncio.wait([job])

    asyncio.run(scenario())
    for stream in (BACKLOG, PREVIEW):
        ictal = stages[stream]._ictal
        assert (ictal.status.overrides, ictal.state.tuned_for) == ({SURGE: 77}, ("child", "high"))
    with closing(Tap(kafka_settings, Topic.FEATURES)) as features:
        assert len(wait_for(lambda: features.read(kind=Handover))) == 1
    with closing(Tap(kafka_settings, Topic.FINDINGS)) as findings:
        wait_for(lambda: len(findings.read(kind=Findings)) >= 4)
        assert [each.stream for each in findings.read()] == [BACKLOG, PREVIEW, BACKLOG, BACKLOG]
