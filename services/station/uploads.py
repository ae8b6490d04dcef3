"""Files sent to the station. They last for one request, so any worker can take the next.

A body is one line of JSON, which lists the files, and then their bytes one after another. No name
is in the address, which proxies log.
"""

import asyncio
import contextlib
import shutil
import tempfile
import time
from collections.abc import AsyncIterator
from http import HTTPStatus
from pathlib import Path
from typing import Annotated, TypeVar

from fastapi import HTTPException, Request
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError
from starlette.requests import ClientDisconnect

from emuwatch.errors import InputError

from .guard import LARGEST_BODY

LARGEST_UPLOAD = 16 * 2**30
_SPARE_BYTES = 100 * 2**20
"""The audit trail shares the disk."""
_STALLED_S = 60.0
_ABANDONED_S = 86_400.0


def _bare(name: str) -> str:
    if name != Path(name).name or name in ("", "..") or not name.isprintable():
        raise ValueError("give a file's name with no folder")
    return name


FileName = Annotated[str, Field(max_length=200), AfterValidator(_bare)]


class Manifest(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    files: dict[FileName, Annotated[int, Field(ge=0)]] = Field(min_length=1, max_length=50)
    """The size of each, in the order in which they follow."""


M = TypeVar("M", bound=Manifest)


class Uploads:
    """Scratch folders that only the station's own user can read."""

    def __init__(self, state: Path) -> None:
        self._state = state.absolute()
        self._sweep()

    @contextlib.asynccontextmanager
    async def receive(self, request: Request, shape: type[M]) -> AsyncIterator[tuple[M, Path]]:
        """Call it only for a caller who may upload. No refusal names the folder."""
        request.scope["largest_body"] = LARGEST_BODY + LARGEST_UPLOAD
        body = _Body(request)
        manifest = _parsed(shape, await body.line())
        await asyncio.to_thread(self._sweep)
        self._check_room(sum(manifest.files.values()))
        folder = Path(tempfile.mkdtemp(prefix="upload-", dir=self._state))
        try:
            for name, size in manifest.files.items():
                await body.save(folder / name, size)
            yield manifest, folder
        except InputError as error:
            raise InputError(str(error).replace(f"{folder}/", "")) from None
        finally:
            await asyncio.to_thread(shutil.rmtree, folder, ignore_errors=True)

    def _check_room(self, size: int) -> None:
        room = min(LARGEST_UPLOAD, shutil.disk_usage(self._state).free - _SPARE_BYTES)
        if size > room:
            raise HTTPException(
                HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
                f"The files are {size / 1e6:,.0f} MB, and the station has room for "
                f"{max(room, 0) / 1e6:,.0f} MB. Import them at the command line.",
            )

    def _sweep(self) -> None:
        """What a worker that was killed has left."""
        for folder in self._state.glob("upload-*"):
            with contextlib.suppress(OSError):
                if time.time() - folder.stat().st_mtime > _ABANDONED_S:
                    shutil.rmtree(folder)


class _Body:
    def __init__(self, request: Request) -> None:
        self._blocks, self._held = request.stream(), b""

    async def line(self) -> bytes:
        while b"\n" not in self._held[:LARGEST_BODY]:
            if len(self._held) >= LARGEST_BODY:
                raise InputError("the body must start with a line of JSON that lists the files")
            self._held += await self._more()
        line, _, self._held = self._held.partition(b"\n")
        return line

    async def save(self, path: Path, size: int) -> None:
        try:
            with path.open("xb") as file:
                while size:
                    block = self._held or await self._more()
                    self._held = block[size:]
                    size -= await asyncio.to_thread(file.write, block[:size])
        except OSError as error:
            raise HTTPException(
                HTTPStatus.INSUFFICIENT_STORAGE,
                f"The station cannot hold {path.name}: {error.strerror}.",
            ) from None

    async def _more(self) -> bytes:
        try:
            async with asyncio.timeout(_STALLED_S):
                return await anext(self._blocks)
        except (StopAsyncIteration, ClientDisconnect, TimeoutError):
            raise InputError("the upload was cut short, and nothing is stored") from None


def _parsed(shape: type[M], line: bytes) -> M:
    try:
        return shape.model_validate_json(line)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{first['loc'][0] if first['loc'] else 'body'}: {first['msg']}") from None
