"""`emuwatch migrate`."""

from emuwatch.config.settings import Settings
from emuwatch.store.migrate import upgrade

from ..runtime.admin import create_topics


def run(settings: Settings) -> list[str]:
    """Bring the schema up to date and create the missing topics. Returns their names."""
    settings.require("kafka")
    upgrade(settings.require("database_url"))
    return create_topics(settings)
