"""One line of `emuwatch doctor`."""

from typing import Literal, NamedTuple


class Check(NamedTuple):
    verdict: Literal["ok", "warning", "FAILED"]
    part: str
    detail: str
