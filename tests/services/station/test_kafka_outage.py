import time

import pytest

from emuwatch_services.demo.launcher import LocalWard
from tests.support.apache_kafka import ApacheKafka
from tests.support.station import Desk, eventually, open_alarm, ward_view


@pytest.mark.faults
def test_the_station_says_that_kafka_is_away_and_works_again_once_it_is_back(tmp_path):
    config = "version = 1\nwatchdogs.services = []"
    with LocalWard(tmp_path, config, broker=ApacheKafka(tmp_path)) as ward:
        _, station = ward.start("alerts", "station")
        with Desk(ward) as desk:
            nurse = desk.with_token("nurse")
            given = {"alarm_id": desk.raise_asystole(nurse, "A1")["alarm_id"]}
            assert nurse.post("/api/v1/ward/admit", json={"bed": "A2"}).status_code == 200

            ward.broker.child.kill()
            eventually(lambda: ward_view(nurse)["stale"] == "kafka", 6)
            assert open_alarm(nurse, "A1")["acknowledged_by"] is None
            assert nurse.post("/api/v1/ward/acknowledge", json=given).status_code == 503
            time.sleep(8)  # long enough for the station to give up its connection
            assert station.probe("/readyz") is not None

            ward.broker.start()
            eventually(lambda: ward_view(nurse)["stale"] is None, 120)
            assert nurse.post("/api/v1/ward/acknowledge", json=given).status_code == 200
