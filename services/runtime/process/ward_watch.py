"""Following the ward file, so that no service need restart when it changes."""

import hashlib
import logging
import time
from collections.abc import Callable
from pathlib import Path

from emuwatch.config.ward_file import WardConfig, load_ward
from emuwatch.errors import InputError

log = logging.getLogger(__name__)

LOOK_S = 1.0
_RETRY_S = 10.0
"""A file may have been refused for want of a secret or a model that has arrived since."""


class WardWatch:
    """A change counts once two looks agree on it, so a file that is being written does not.

    `adopt` is given each good version. It takes all of it, or raises `InputError` and takes none.
    """

    def __init__(
        self, path: Path | None, adopt: Callable[[WardConfig], None] = lambda _: None
    ) -> None:
        self._path = path
        self._adopt = adopt
        self._looked_at = self._tried_at = time.monotonic()
        self._seen = self._tried = self._read()
        self.problem: str | None = None
        self._take(self._seen)

    def look(self, now_s: float) -> None:
        """Call it as often as you like, with `time.monotonic()`."""
        if now_s - self._looked_at < LOOK_S:
            return
        before, self._seen, self._looked_at = self._seen, self._read(), now_s
        if self._seen != before:
            return
        if self._seen == self._adopted:
            self._tried, self.problem = self._seen, None
        elif self._seen != self._tried or now_s - self._tried_at >= _RETRY_S:
            self._tried, self._tried_at = self._seen, now_s
            self._try(self._seen)

    def _try(self, content: bytes | str) -> None:
        try:
            self._take(content)
        except Exception as error:  # the old one still works, and a restart would meet the new one
            foreseen = isinstance(error, InputError)
            reason = str(error) if foreseen else f"unexpected {type(error).__name__}"
            before, self.problem = self.problem, f"it keeps to the last good one; {reason}"
            if self.problem != before:
                log.error("the ward file: %s", self.problem, exc_info=not foreseen)
        else:
            self.problem = None
            log.info("following the changed ward file", extra={"digest": self.digest})

    def _take(self, content: bytes | str) -> None:
        if isinstance(content, str):
            raise InputError(f"cannot read the ward configuration {self._path}: {content}")
        config = load_ward(self._path, content)
        self._adopt(config)
        self.config, self._adopted = config, content
        self.digest = hashlib.sha256(content).hexdigest()[:12] if self._path else ""

    def _read(self) -> bytes | str:
        """What the file holds, or why it cannot be read."""
        try:
            return self._path.read_bytes() if self._path else b""
        except OSError as error:
            return error.strerror or type(error).__name__
