"""Alembic's scripts. Run them with `emuwatch.store.migrate.upgrade`."""
