"""Ending what an earlier demo left running in a kept database.

Its broker went with it, so the new ward has never heard of those patients and cannot end them.
"""

from sqlalchemy import text

from emuwatch.store.database import transaction

_LAST_HEARD = "(SELECT max(reported_at) FROM beds)"
_STATEMENTS = (
    f"UPDATE stays SET until_at = greatest(from_at, {_LAST_HEARD}) WHERE until_at IS NULL",
    f"""UPDATE alarms SET open = false,
            ended_at = coalesce(ended_at, greatest(raised_at, {_LAST_HEARD})),
            ended_s = coalesce(
                ended_s, greatest(raised_s, extract(epoch FROM {_LAST_HEARD}) - epoch)
            )
        WHERE open""",
    "UPDATE streams SET ended = true WHERE NOT ended",
    "DELETE FROM beds",
)


def end_leftovers(database_url: str) -> None:
    """Each stay and alarm ends when that demo was last heard from."""
    with transaction(database_url) as connection:
        for statement in _STATEMENTS:
            connection.execute(text(statement))
