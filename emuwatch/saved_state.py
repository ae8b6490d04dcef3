"""Saved state as versioned MessagePack: plain data and NumPy arrays, never a pickle."""

import io
from typing import Any, TypeVar

import msgspec
import numpy as np

T = TypeVar("T")
_ARRAY = 1


class SavedStateError(ValueError):
    """Saved state that this release cannot continue from."""


def pack(version: int, state: object) -> bytes:
    """Encode structs, dataclasses, containers, numbers and arrays under a format version."""
    return _encoder.encode((version, state))


def unpack(saved: bytes, version: int, kind: type[T]) -> T:
    """Decode what `pack` wrote as a `kind`. Arrays come back writable."""
    try:
        found, body = msgspec.msgpack.decode(saved, type=tuple[int, msgspec.Raw])
        if found != version:
            raise SavedStateError(f"saved state has format {found}; this release reads {version}")
        return msgspec.msgpack.decode(body, type=kind, ext_hook=_read_array, dec_hook=_as_read)
    except msgspec.MsgspecError as error:
        raise SavedStateError(f"saved state is damaged: {error}") from error


def _write_numpy(value: object) -> object:
    if isinstance(value, np.ndarray):
        buffer = io.BytesIO()
        np.save(buffer, value, allow_pickle=False)
        return msgspec.msgpack.Ext(_ARRAY, buffer.getvalue())
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(f"{type(value).__name__} is not plain data")


def _read_array(_code: int, data: memoryview) -> Any:
    return np.load(io.BytesIO(data), allow_pickle=False)


def _as_read(_kind: type, value: Any) -> Any:
    return value


_encoder = msgspec.msgpack.Encoder(enc_hook=_write_numpy)
