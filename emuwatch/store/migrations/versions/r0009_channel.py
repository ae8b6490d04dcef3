"""Which sensor a `remove_sensor` reply is about. Earlier replies are read for it, once."""

from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.execute("ALTER TABLE replies ADD channel text")
    op.execute("""
        UPDATE replies SET channel = known.channel
        FROM (VALUES ('belt', 'belt'), ('spo2', 'oximeter')) known (channel, sensor)
        WHERE action = 'remove_sensor' AND starts_with(detail, 'The ' || sensor || ' at bed ')
    """)
