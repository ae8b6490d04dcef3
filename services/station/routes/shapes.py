"""What the routes' requests and answers have in common."""

from dataclasses import dataclass
from datetime import UTC, datetime
from http import HTTPStatus
from typing import Annotated, TypeVar

from fastapi import HTTPException, Query
from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field

T = TypeVar("T")


def _plausible(time: datetime) -> datetime:
    if not 1969 <= time.year <= 2200:
        raise ValueError("the year must be from 1970 to 2200")
    return time.astimezone(UTC)


Time = Annotated[AwareDatetime, AfterValidator(_plausible)]
Name = Annotated[str, Field(min_length=1, max_length=64)]
Limit = Annotated[int, Query(ge=1, le=1000)]
Offset = Annotated[int, Query(ge=0, le=10**9)]


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


@dataclass
class Problem:
    """The body of a refusal."""

    detail: str
    """One line that names the cause."""


def found(thing: T | None, what: str) -> T:
    if thing is None:
        raise HTTPException(HTTPStatus.NOT_FOUND, f"No {what} has that id.")
    return thing
