"""Starting the demo, watching it, and leaving nothing behind."""

import fcntl
import os
import secrets
import shlex
import shutil
import signal
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.live import Live

from emuwatch.config.settings import Settings, variable
from emuwatch.config.ward_file import WardConfig
from emuwatch.errors import InputError

from ..runtime.kafka.observer import Observer
from ..runtime.kafka.topics import Topic
from ..runtime.process.ward_watch import WardWatch
from ..station.demo import demo_login
from .beds import LINK_SECRET, replayed_beds, simulated_beds, ward_config
from .console import WardConsole
from .launcher import LocalWard
from .leftovers import end_leftovers
from .own_ward import check_ward, linked_station
from .pager import LocalPager
from .processes import LOOPBACK, ChildFailedError, free_port

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_PLAIN_TABLE_S = 20.0
_DRAIN_S = 120.0
_FOR_COMMANDS = ("kafka", "partitions", "database_url", "config")


def run(
    files: Sequence[Path],
    *,
    speed: float,
    pager_url: str | None,
    data_dir: Path | None,
    exit_when_done: bool,
    config: Path | None = None,
    channel: str | None = None,
    sampling_frequency: float | None = None,
) -> int:
    """Return the exit code."""
    console = Console(highlight=False, markup=False)
    own = None if config is None else check_ward(config, must_end=exit_when_done)
    if files:
        beds = replayed_beds(files, speed, channel, sampling_frequency)
    else:
        beds = simulated_beds(speed, finite=exit_when_done)
    for number in _STOP_SIGNALS:
        signal.signal(number, _interrupt)
    try:
        with ExitStack() as stack:
            pager = stack.enter_context(LocalPager())
            station = (own and linked_station(own)) or f"{LOOPBACK}:{free_port()}"
            ward_file = config or ward_config(beds, pager_url or pager.url, station)
            folder = stack.enter_context(_folder(data_dir))
            settings: dict[str, Any] = {"checkpoint_s": 600, "station": station}
            if config is None:
                (folder / LINK_SECRET).touch(0o600)
                (folder / LINK_SECRET).write_text(secrets.token_urlsafe(32))
            else:
                settings["partitions"] = Settings().partitions  # as `doctor` expects of a ward
            console.print("Starting the broker, the database and the services...")
            ward = stack.enter_context(LocalWard(folder, ward_file, **settings))
            watch = WardWatch(ward.settings.config_path)
            stack.callback(_ignore_stop_signals)
            end_leftovers(ward.database.url())
            observer = stack.enter_context(Observer(ward.settings, also=[Topic.FINDINGS]))
            ward.start_all("station")
            _introduce(console, ward, own, simulated=not (files or own))
            _watch(console, ward, observer, pager, watch, exit_when_done=exit_when_done)
    except KeyboardInterrupt:
        console.print("Stopped.")
        return 130 if exit_when_done else 0
    except (ChildFailedError, TimeoutError) as error:
        Console(stderr=True, markup=False).print(f"emuwatch: {error}", soft_wrap=True)
        return 1
    return _conclude(console, observer, data_dir)


def _interrupt(*_: object) -> None:
    _ignore_stop_signals()
    raise KeyboardInterrupt


def _ignore_stop_signals() -> None:
    """A second Ctrl-C must not cut the clean-up short."""
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)


@contextmanager
def _folder(data_dir: Path | None) -> Iterator[Path]:
    if data_dir is None:
        with tempfile.TemporaryDirectory(prefix="emuwatch-demo-") as name:
            yield Path(name)
        return
    try:
        data_dir.mkdir(parents=True, exist_ok=True)
        lock = (data_dir / "demo.lock").open("w")
    except OSError as error:
        raise InputError(f"cannot use {data_dir} as --data-dir: {error.strerror}") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another demo is using {data_dir}") from None
        # The spool holds how far an earlier demo's replays got, and its broker is gone.
        shutil.rmtree(data_dir / "spool", ignore_errors=True)
        yield data_dir


def _introduce(
    console: Console, ward: LocalWard, own: WardConfig | None, *, simulated: bool
) -> None:
    exports = (f"{name}={ward.variables[name]}" for name in map(variable, _FOR_COMMANDS))
    lines = [
        f"Station   {demo_login(ward.settings)}",
        f"Database  {ward.database.url()}",
        f"Broker    {ward.broker.address}",
        f"Logs      {ward.folder / 'logs'}",
        f"Shell     export {shlex.join(exports)}",
    ]
    if _overrides_the_environment(ward.settings.config_path):
        lines.append("EMUWATCH_CONFIG is NOT used: the demo runs a ward file only by --config.")
    if own is not None:
        lines.append(f"Following {ward.settings.config}. What it sends to its pagers is real.")
        if own.escalation.link is not None and linked_station(own) is None:
            lines.append(f"Links in pages lead to {own.escalation.link.station}, not to this demo.")
    if simulated:
        lines.append("These patients are simulated. One is about to convulse, and stop breathing.")
    console.print("\n".join([*lines, "Ctrl-C stops everything."]), soft_wrap=True)


def _overrides_the_environment(used: Path | None) -> bool:
    if named := os.environ.get(variable("config")):
        return used is None or Path(named).resolve() != used.resolve()
    return bool(os.environ.get(variable("config_file")))


def _watch(
    console: Console,
    ward: LocalWard,
    observer: Observer,
    pager: LocalPager,
    watch: WardWatch,
    *,
    exit_when_done: bool,
) -> None:
    board = WardConsole(console, observer, list(watch.config.beds))
    printed_at = time.monotonic() - _PLAIN_TABLE_S + 5
    running_at = time.monotonic()
    with Live(board.table(), console=console, auto_refresh=False) as live:
        while not (exit_when_done and observer.drained(watch.config.beds)):
            watch.look(time.monotonic())
            ward.check()
            time.sleep(0.1)
            for envelope in observer.poll():
                board.show(envelope)
            while pager.pages:
                board.show_link(pager.pages.pop(0))
            live.update(board.table(), refresh=True)
            now = time.monotonic()
            if not console.is_terminal and now - printed_at > _PLAIN_TABLE_S:
                printed_at = now
                console.print(board.table())
            if not (exit_when_done and observer.ended(watch.config.beds)):
                running_at = now
            elif now - running_at > _DRAIN_S:
                raise TimeoutError("the recordings ended, but pages or writes are still waiting")


def _conclude(console: Console, observer: Observer, data_dir: Path | None) -> int:
    due = {alarm.alarm_id for alarm in observer.alarms.values() if alarm.paged and not alarm.shadow}
    unsent = {delivery.alarm_id for delivery in observer.deliveries.values() if delivery.shadow}
    sent = {delivery.alarm_id for delivery in observer.deliveries.values() if delivery.delivered}
    console.print(f"\nDone. Alarms {len(observer.alarms)}, paged {len(sent)}.")
    if unsent:
        console.print(f"Alarms that would have paged, but for shadow mode: {len(unsent)}.")
    if data_dir is not None:
        console.print(f"The database is kept in {data_dir / 'postgres'}.", soft_wrap=True)
    if due - sent:
        console.print(f"Pages that could not be delivered: {len(due - sent)}.")
    return 0
