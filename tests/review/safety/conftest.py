from tests.support.database import connection, database, engine

__all__ = ["connection", "database", "engine"]
