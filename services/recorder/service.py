"""Everything in, rows out."""

import asyncio

from emuwatch.store.database import open_engine

from ..runtime.agents.link import Link
from ..runtime.process.lifetime import begin, lower_priority, run_until_stopped
from ..runtime.process.probes import serve_probes
from .recorder import Recorder
from .upkeep import start_upkeep


def run() -> None:
    lower_priority()
    settings = begin("recorder")
    engine = open_engine(settings.require("database_url"))

    async def serve() -> None:
        link = Link("recorder", settings)
        recorder = Recorder(link, engine)
        serve_probes(settings, alive=recorder.alive, ready=recorder.ready)
        start_upkeep(engine)
        await run_until_stopped(link.outbox.run(), recorder.consume(), recorder.watch())

    try:
        asyncio.run(serve())
    finally:
        engine.dispose()
