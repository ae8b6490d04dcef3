"""Retention and summaries, on a thread of their own so that no write waits for them."""

import logging
import threading
import time

from prometheus_client import Counter
from sqlalchemy import Engine

from emuwatch.store.database import explain
from emuwatch.store.offsets import why_unfit
from emuwatch.store.upkeep import keep_up

log = logging.getLogger(__name__)

EXPIRED = Counter("emuwatch_expired_rows", "Rows deleted by retention")
FAILURES = Counter("emuwatch_upkeep_failures", "Rounds of retention and summaries that failed")

_FIRST_AFTER_S = 5.0
_EVERY_S = 60.0


def start_upkeep(engine: Engine) -> None:
    """It ends with the process, which is safe at any point: the next round resumes the work."""
    threading.Thread(target=_run, args=(engine,), name="upkeep", daemon=True).start()


def _run(engine: Engine) -> None:
    time.sleep(_FIRST_AFTER_S)
    while True:
        try:
            with engine.connect() as connection:
                unfit = why_unfit(connection)
            if not unfit and (deleted := keep_up(engine)):
                EXPIRED.inc(deleted)
                log.info("retention has deleted rows", extra={"rows": deleted})
        except Exception as error:  # Recording matters more, and reports a database that is away.
            FAILURES.inc()
            log.warning("retention and summaries are behind", extra={"error": explain(error)})
        time.sleep(_EVERY_S)
