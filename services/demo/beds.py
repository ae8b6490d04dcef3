"""The demo's ward configuration: a bed for each file, or simulated beds."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from emuwatch.config.routes import check_url
from emuwatch.errors import InputError
from emuwatch.recordings.reader import open_ecg

Beds = Mapping[str, Mapping[str, Any]]
"""Each bed's `source` table."""

LINK_SECRET = "link.secret"

_HISTORY_S = 300.0
"""Sent at once, so that the detectors have a baseline when the demo starts."""
_FINITE_S = 120.0
_SCRIPTS: tuple[list[tuple[str, float, float]], ...] = (
    [("convulsion", 5.0, 45.0), ("apnoea", 50.0, 45.0)],
    [],
    [("loose_lead", 50.0, 40.0)],
    [],
)
"""For each simulated bed: what happens, how long after the start, and for how long."""
_BEDS_WITH_SENSORS = 2
"""The first have a belt and an oximeter, and the rest ECG alone."""


def simulated_beds(speed: float, *, finite: bool) -> Beds:
    return {
        f"sim-{number}": {
            "type": "simulated",
            "seed": number,
            "speed": speed,
            "history_s": _HISTORY_S,
            "belt": number <= _BEDS_WITH_SENSORS,
            "oximeter": number <= _BEDS_WITH_SENSORS,
            **({"duration_s": _HISTORY_S + _FINITE_S} if finite else {}),
            "events": [
                {"kind": kind, "at_s": _HISTORY_S + after_s, "duration_s": duration_s}
                for kind, after_s, duration_s in script
            ],
        }
        for number, script in enumerate(_SCRIPTS, start=1)
    }


def replayed_beds(
    files: Sequence[Path], speed: float, channel: str | None, sampling_frequency: float | None
) -> Beds:
    """Each file is opened here, so that a bad one is refused before anything is started."""
    beds: dict[str, dict[str, Any]] = {}
    for file in files:
        open_ecg(file, channel=channel, sampling_frequency=sampling_frequency)
        name = stem = "".join(c if c.isprintable() else "?" for c in file.stem)[:60]
        copies = 1
        while name in beds:
            copies += 1
            name = f"{stem}-{copies}"
        source = {
            "type": "replay",
            "path": str(file.absolute()),
            "speed": speed,
            "channel": channel,
            "sampling_frequency": sampling_frequency,
        }
        beds[name] = {key: value for key, value in source.items() if value is not None}
    return beds


def ward_config(beds: Beds, pager_url: str, station: str | None = None, **tables: Any) -> str:
    """One pager, with no repeats but the reminders: nobody may be there to acknowledge.

    With the `station`'s address, each page has a link, signed with the file `LINK_SECRET`.
    """
    try:
        check_url(pager_url)
    except ValueError as error:
        raise InputError(f"--pager-url: {error}") from None
    escalation: dict[str, Any] = {"repeat_s": {"high": 0.0, "medium": 0.0, "low": 0.0}}
    if station is not None:
        escalation["link"] = {"station": f"http://{station}", "secret": {"file": LINK_SECRET}}
    return tomli_w.dumps(
        {
            "version": 1,
            "name": "Demo",
            "routes": {"pager": {"type": "webhook", "url": pager_url}},
            "escalation": escalation,
            "beds": {name: {"source": dict(source)} for name, source in beds.items()},
            **tables,
        }
    )
