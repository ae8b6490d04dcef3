"""The EDF files at a bed's path, on a share that may fail in part."""

import os
from pathlib import Path

from .growth import MOST_HELD_S

_SUFFIXES = (".edf", ".bdf")


class NothingThereError(FileNotFoundError):
    """The recorder has not begun, which is no fault."""


class EdfFolder:
    """Knows which of its files are worth a look. A header rewritten on closing is not growth."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._sizes: dict[Path, int] | None = None
        self._changed_at: dict[Path, float] = {}

    def active(self, now: float) -> list[Path]:
        """The newest file, those that have lately appeared or grown, and those that cannot say."""
        try:
            files, unknown = self._files()
        except NotADirectoryError:
            return [self._path]
        except FileNotFoundError as error:
            if self._sizes is None:
                raise NothingThereError(0, error.strerror) from None
            raise
        before = self._sizes
        self._sizes = {path: files[path].st_size for path in files}
        if not files and not unknown:
            raise NothingThereError(0, "its folder holds no .edf or .bdf file")
        if before is not None:
            self._changed_at |= {p: now for p in files if self._sizes[p] != before.get(p)}
        self._changed_at = {
            path: at
            for path, at in self._changed_at.items()
            if path in files and now - at < MOST_HELD_S
        }
        newest = sorted(files, key=lambda path: -files[path].st_mtime_ns)[:1]
        return [*dict.fromkeys([*newest, *self._changed_at, *unknown])]

    def _files(self) -> tuple[dict[Path, os.stat_result], list[Path]]:
        """Each file once, and not by a symbolic link such as `latest.edf`, which moves on."""
        with os.scandir(self._path) as entries:
            listed = [each for each in entries if each.name.lower().endswith(_SUFFIXES)]
        known, found, unknown = self._sizes or {}, [], []
        for entry in listed:
            is_link = False
            try:
                is_link = entry.is_symlink()
                if entry.is_file():
                    found.append((is_link, Path(entry) not in known, Path(entry), entry.stat()))
            except OSError:
                if not is_link:
                    unknown.append(Path(entry))
        files: dict[object, tuple[Path, os.stat_result]] = {}
        for _, _, path, stat in sorted(found):
            # Some shares give their files no number.
            identity = (stat.st_dev, stat.st_ino) if stat.st_ino else os.path.realpath(path)
            files.setdefault(identity, (path, stat))
        return dict(files.values()), unknown
