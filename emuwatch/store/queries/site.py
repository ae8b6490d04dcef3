"""What the database must know of the ward file: its time zone, and each preset's age band."""

import json
from zoneinfo import ZoneInfo

from sqlalchemy import Connection, text

from emuwatch.config.ward_file import WardConfig
from emuwatch.errors import InputError


def describe_ward(connection: Connection, ward: WardConfig) -> None:
    """A preset that has left the file keeps its band, for the admissions that had it."""
    known = text("SELECT true FROM pg_timezone_names WHERE name = :zone")
    if not connection.scalar(known, {"zone": ward.timezone}):
        raise InputError(
            f"timezone: the database server does not know {ward.timezone}; update its time zones"
        )
    bands = {name: limits.seizure.age_band for name, limits in ward.preset_limits.items()}
    connection.execute(
        text("UPDATE site SET timezone = :zone, age_bands = age_bands || CAST(:bands AS jsonb)"),
        {"zone": ward.timezone, "bands": json.dumps(bands)},
    )


def ward_zone(connection: Connection) -> ZoneInfo:
    return ZoneInfo(connection.execute(text("SELECT timezone FROM site")).scalar_one())
