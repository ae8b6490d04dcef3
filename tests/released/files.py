"""Reading what the releases left."""

import gzip
import json
from pathlib import Path

import msgspec
import pytest

from emuwatch.cli.main import main
from emuwatch.messages.envelope import decode

FOLDER = Path(__file__).with_name("v0_1_0")
SECOND = FOLDER.with_name("v0_2_0")
EPOCH = 1_750_000_000.0
TOKEN, SESSION = "emuwatch_example-token", "example-session"


def read(name, folder=FOLDER):
    stored = (folder / name).read_bytes()
    return gzip.decompress(stored) if name.endswith(".gz") else stored


def read_json(name, folder=FOLDER):
    return json.loads(read(name, folder))


def signal(name, after_s=0.0):
    """The messages that a stage went on to get."""
    records = msgspec.msgpack.decode(read(f"signal/{name}.msgpack.gz"))
    messages = [decode(record).payload for record in records]
    return [message for message in messages if message.through_s > after_s]


def lost(released, found, path=""):
    """Where `found` does not hold what was `released`. It may have further fields."""
    if isinstance(found, msgspec.Struct):
        found = msgspec.structs.asdict(found)
    if isinstance(released, dict) and isinstance(found, dict):
        parts = [(key, part, found.get(key, "<gone>")) for key, part in released.items()]
    elif isinstance(released, list) and isinstance(found, list | tuple):
        if len(released) != len(found):
            return [f"{path}: {len(found)} items, not {len(released)}"]
        parts = [(index, part, found[index]) for index, part in enumerate(released)]
    else:
        found = found.hex() if isinstance(found, bytes) else found
        return [] if found == released else [f"{path}: {found!r}, not {released!r}"]
    return [line for key, old, new in parts for line in lost(old, new, f"{path}/{key}")]


def missing(released, found):
    return [name for name in released if name not in found]


def run(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main([str(argument) for argument in arguments])
    assert stopped.value.code == 0
