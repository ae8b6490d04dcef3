"""Everything in, rows out."""

import asyncio
import threading

from emuwatch.store.database import open_engine

from ..runtime.agents.link import Link
from ..runtime.process.lifetime import begin, lower_priority, run_until_stopped
from ..runtime.process.probes import serve_probes
from .recorder import Recorder
from .upkeep import start_upkeep


def run() -> None:
    lower_priority()
    settings = begin("recorder")
    stopping = threading.Event()
    engine = open_engine(settings.require("database_url"), stopping=stopping, never_idle=True)

    async def serve() -> None:
        link = Link("recorder", settings)
        recorder = Recorder(link, engine)
        serve_probes(settings, alive=recorder.alive, ready=recorder.ready)
        start_upkeep(engine)
        try:
            await run_until_stopped(link.outbox.run(), recorder.consume(), recorder.watch())
        finally:
            stopping.set()  # the loop waits for its threads

    try:
        asyncio.run(serve())
    finally:
        engine.dispose()
