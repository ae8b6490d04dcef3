from tests.support.database import database, engine

__all__ = ["database", "engine"]
