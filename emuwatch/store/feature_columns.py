"""Where each feature is stored: in a column of its own, or in `extra` until it is given one."""

from collections.abc import Sequence

from sqlalchemy import Connection, text

from emuwatch.hrv.catalogue import FEATURES
from emuwatch.store.filters import check_choice

_COLUMNS = text("""
    SELECT attname FROM pg_attribute
    WHERE attrelid = 'features'::regclass AND atttypid = 'real'::regtype AND NOT attisdropped
    ORDER BY attnum
""")
_SUMMARISED = text("""
    SELECT left(attname, -4) FROM pg_attribute
    WHERE attrelid = 'feature_minutes'::regclass AND right(attname, 4) = '_sum'
""")


def summarised_features(connection: Connection) -> list[str]:
    return list(connection.scalars(_SUMMARISED))


def feature_columns(connection: Connection) -> list[str]:
    return list(connection.scalars(_COLUMNS))


def feature_sql(connection: Connection, names: Sequence[str]) -> list[str]:
    """An expression for each feature. Only a known name ever reaches the SQL."""
    known = {name: f"CAST(extra ->> '{name}' AS real)" for name in FEATURES}
    known |= {name: f'"{name}"' for name in feature_columns(connection)}
    return [known[check_choice("feature", name, known)] for name in names]
