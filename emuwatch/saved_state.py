"""Saved state as versioned MessagePack: plain data and NumPy arrays, never a pickle."""

import io
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, TypeVar

import msgspec
import numpy as np

T = TypeVar("T")
Migration = Callable[[Any], Any]
"""Turns the plain data of one format version into that of the next."""

_ARRAY = 1


class SavedStateError(ValueError):
    """Saved state that this release cannot continue from."""


def pack(version: int, state: object) -> bytes:
    """Encode structs, dataclasses, containers, numbers and arrays under a format version."""
    return _encoder.encode((version, state))


def unpack(
    saved: bytes, version: int, kind: type[T], migrations: Mapping[int, Migration] | None = None
) -> T:
    """Decode what `pack` wrote as a `kind`. Arrays come back writable.

    State of an older format is first brought up to `version`: `migrations[n]` takes the data of
    format n and returns that of format n + 1. A step sees plain data, so the old classes need not
    be kept: structs and dataclasses are dicts, tuples and sets are lists (a tuple that is a key
    stays a tuple), and arrays are arrays. It may change its argument and return it.

    Whoever raises a format version adds the step from the one before, and removes none.
    """
    try:
        found, body = msgspec.msgpack.decode(saved, type=tuple[int, msgspec.Raw])
        if found != version:
            body = _migrate(body, found, version, migrations or {})
        return msgspec.msgpack.decode(body, type=kind, ext_hook=_read_array, dec_hook=_as_read)
    except msgspec.MsgspecError as error:
        raise SavedStateError(f"saved state is damaged: {error}") from error


def _migrate(
    body: msgspec.Raw, found: int, version: int, migrations: Mapping[int, Migration]
) -> msgspec.Raw:
    formats = range(found, version)
    if not formats or any(older not in migrations for older in formats):
        raise SavedStateError(f"saved state has format {found}; this release reads {version}")
    data = msgspec.msgpack.decode(body, ext_hook=_read_array)
    for older in formats:
        try:
            data = migrations[older](data)
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise SavedStateError(
                f"saved state of format {older} cannot be migrated: {error!r}"
            ) from error
    return msgspec.Raw(_encoder.encode(data))


def _write_numpy(value: object) -> object:
    if isinstance(value, np.ndarray):
        return msgspec.msgpack.Ext(_ARRAY, _header(value.dtype, value.shape) + value.tobytes())
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(f"{type(value).__name__} is not plain data")


@lru_cache(maxsize=4096)
def _header(dtype: np.dtype[Any], shape: tuple[int, ...]) -> bytes:
    """What `np.save` puts before the values. Making it takes far longer than copying them."""
    buffer, blank = io.BytesIO(), np.empty(shape, dtype)
    np.save(buffer, blank, allow_pickle=False)
    return buffer.getvalue()[: buffer.tell() - blank.nbytes]


def _read_array(_code: int, data: memoryview) -> Any:
    return np.load(io.BytesIO(data), allow_pickle=False)


def _as_read(_kind: type, value: Any) -> Any:
    return value


_encoder = msgspec.msgpack.Encoder(enc_hook=_write_numpy)
