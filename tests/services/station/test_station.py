import asyncio
from contextlib import closing

from emuwatch.config.settings import Settings
from emuwatch.config.ward_file import WardConfig
from emuwatch_services.station.options import Options
from emuwatch_services.station.station import Station
from tests.support.database import database, engine, select

__all__ = ["database", "engine"]


def test_a_station_tells_the_database_its_ward_files_time_zone(database, engine, tmp_path):
    async def start(ward, **variables):
        variables |= {"EMUWATCH_KAFKA": "127.0.0.1:1", "EMUWATCH_DATABASE_URL": database}
        station = Station(Settings.from_environment(variables), Options(tmp_path), ward)
        with closing(station.database):
            await station._round()

    asyncio.run(start(WardConfig(timezone="Asia/Tokyo"), EMUWATCH_CONFIG="ward.toml"))
    asyncio.run(start(WardConfig()))  # with no file, it knows no better
    assert select(engine, "SELECT timezone FROM reporting.site") == [("Asia/Tokyo",)]
