"""A summary of each minute of every feature, so that a day's trend reads no beats."""

from alembic import op
from sqlalchemy import text

revision = "0003"
down_revision = "0002"

_FEATURES = text("""
    SELECT attname FROM pg_attribute
    WHERE attrelid = 'features'::regclass AND atttypid = 'real'::regtype AND NOT attisdropped
        AND attname <> 'heart_rate_bpm'
    ORDER BY attnum
""")
_TIMESCALE = text("SELECT relkind = 'v' FROM pg_class WHERE oid = 'quality_minutes'::regclass")


def upgrade() -> None:
    connection = op.get_bind()
    names = list(connection.scalars(_FEATURES))
    summaries = ", ".join(
        f"count({n}) AS {n}_count, sum({n}::double precision) AS {n}_sum, "
        f"min({n}) AS {n}_min, max({n}) AS {n}_max"
        for n in names
    )
    if connection.scalar(_TIMESCALE):
        connection.exec_driver_sql(f"""
            CREATE MATERIALIZED VIEW feature_minutes
            WITH (timescaledb.continuous, timescaledb.materialized_only = false) AS
            SELECT stream_id, time_bucket('1 minute', time) AS minute, {summaries}
            FROM features GROUP BY 1, 2
            WITH NO DATA
        """)
        return
    select = f"SELECT stream_id, date_bin('1 minute', time, 'epoch') AS minute, {summaries}"
    merges = ", ".join(
        f"{n}_count = m.{n}_count + excluded.{n}_count, "
        f"{n}_sum = coalesce(m.{n}_sum + excluded.{n}_sum, m.{n}_sum, excluded.{n}_sum), "
        f"{n}_min = least(m.{n}_min, excluded.{n}_min), "
        f"{n}_max = greatest(m.{n}_max, excluded.{n}_max)"
        for n in names
    )
    # The trigger comes first: its lock keeps a recorder's rows from falling between the two.
    connection.exec_driver_sql(f"""
        CREATE FUNCTION summarise_every_feature() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN
            INSERT INTO feature_minutes AS m {select} FROM inserted GROUP BY 1, 2
            ON CONFLICT (stream_id, minute) DO UPDATE SET {merges};
            RETURN NULL;
        END $$;

        CREATE TRIGGER summarise_every_feature AFTER INSERT ON features
            REFERENCING NEW TABLE AS inserted
            FOR EACH STATEMENT EXECUTE FUNCTION summarise_every_feature();

        CREATE TABLE feature_minutes WITH (fillfactor = 80) AS
        {select} FROM features GROUP BY 1, 2;
        ALTER TABLE feature_minutes ADD PRIMARY KEY (stream_id, minute);
    """)
