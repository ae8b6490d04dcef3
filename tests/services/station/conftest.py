from datetime import UTC, datetime

import pytest

from emuwatch.messages.analysis import FeatureRow, Features, Findings, Score
from emuwatch.messages.ward import Admission, Stay
from emuwatch.store.database import open_engine
from emuwatch.store.queries.patients import set_patient
from emuwatch_services.demo.beds import ward_config
from emuwatch_services.demo.launcher import LocalWard
from emuwatch_services.demo.pager import LocalPager
from tests.support.database import EPOCH, alarm, chunks, store
from tests.support.station import PROXY_SECRET, Desk, beats, eventually, ward_view


@pytest.fixture(scope="package")
def desk(tmp_path_factory):
    """Admission `first` is stored, with the alarm `seizure-1`, 100 s into its two minutes."""
    options = {
        "station_proxies": "127.0.0.1",
        "station_sso_user_header": "X-User",
        "station_sso_groups_header": "X-Groups",
        "station_sso_roles": "emu-nurses=nurse, emu-doctors=clinician",
        "station_sso_secret": PROXY_SECRET,
    }
    with LocalPager() as pager:
        (folder := tmp_path_factory.mktemp("ward")).joinpath("link.secret").write_text("link" * 8)
        link = {"station": "http://localhost", "secret": {"file": "link.secret"}}
        tables = {
            "watchdogs": {"services": []},
            "escalation": {"link": link, "repeat_s": {"high": 0.0, "medium": 0.0}},
        }
        config = ward_config({}, pager.url, timezone="Europe/Oslo", **tables)
        with LocalWard(folder, config, **options) as ward:
            _fill(ward.database.url())
            ward.start("alerts", "station")
            with Desk(ward) as desk:
                desk.pager = pager
                viewer = desk.with_token("viewer")
                eventually(lambda: ward_view(viewer)["stale"] is None)
                yield desk


@pytest.fixture
def at():
    """The time so many seconds into the stored admission."""
    return lambda offset_s: datetime.fromtimestamp(EPOCH + offset_s, UTC).isoformat()


def _fill(url):
    engine = open_engine(url)
    stays = (Stay("A1", EPOCH, EPOCH + 120),)
    rows = [FeatureRow(s + 0.125, s + 1.0, {"heart_rate_bpm": 60.0}) for s in range(120)]
    store(
        engine,
        Admission(admission="first", revision=1, stays=stays),
        *chunks(0, 120, size=2560),
        beats(0, 120),
        Features(120.0, rows),
        Findings(120.0, [Score(100.0, "ictal", "surge_bpm", 41.0, 33.0, "ictal-1")]),
        alarm(ended_s=110.0, open=False),
    )
    with engine.begin() as connection:
        set_patient(connection, "first", "=Zoë <b>O'Test</b>", "00421")
    engine.dispose()
