"""Alembic's scripts. Run them with `emuwatch.store.migrate.upgrade`."""

from pathlib import Path

NEWEST = max(script.name[1:5] for script in Path(__file__).with_name("versions").glob("r*.py"))
"""This release's schema."""
