"""How far the database holds each Kafka partition, and what it will never hold."""

from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.execute("""
        CREATE TABLE recorded_offsets (
            topic text,
            partition integer,
            next_offset bigint,
            until_at timestamptz,
            PRIMARY KEY (topic, partition)
        )
    """)
    op.execute("""
        CREATE TABLE holes (
            topic text NOT NULL,
            partition integer NOT NULL,
            from_at timestamptz NOT NULL,
            until_at timestamptz NOT NULL CHECK (until_at >= from_at),
            found_at timestamptz NOT NULL DEFAULT now()
        )
    """)
