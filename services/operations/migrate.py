"""`emuwatch migrate`."""

from emuwatch.config.settings import Settings
from emuwatch.config.ward_file import load_ward
from emuwatch.store.migrate import upgrade

from ..runtime.kafka.admin import configure_topics, create_topics
from .timescale import check_timescale


def run(settings: Settings) -> list[str]:
    """Bring the schema and the topics up to date. Returns the names of those it created."""
    settings.require("kafka")
    database_url = settings.require("database_url")
    if settings.config_path is not None and settings.config_path.exists():
        load_ward(settings.config_path)  # it precedes a rollout, which a bad file must not reach
    check_timescale(database_url)
    upgrade(database_url)
    check_timescale(database_url)  # the first migration may have installed it
    configure_topics(settings)
    return create_topics(settings)
