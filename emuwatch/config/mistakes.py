"""Saying which key of a configuration is wrong, and why, without repeating its value."""

import re
from collections.abc import Mapping

from pydantic import ValidationError
from pydantic_core import ErrorDetails

_SHOWN = 3
_REASONS = {
    "extra_forbidden": "unknown key",
    "missing": "missing",
    "model_type": "should be a table",
    "model_attributes_type": "should be a table",
    "dict_type": "should be a table",
    "tuple_type": "should be a list",
    "too_short": "should not be empty",
    "string_type": "should be text in quotes",
    "bool_type": "should be true or false",
    "path_type": "should be a path in quotes",
}
_UNQUOTED = {"float_type": "a number", "int_type": "a whole number", "bool_type": "true or false"}
_BARE_VALUE = re.compile(r"(?i)\s*(true|false|[-+]?\d+(\.\d+)?)\s*")


def describe(error: ValidationError, given: object, under: str = "") -> str:
    """One line. `given` is what was validated, and `under` is its own key."""
    found = sorted(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    lines = [_line(each, given, under) for each in found[:_SHOWN]]
    if len(found) > _SHOWN:
        lines.append(f"and {len(found) - _SHOWN} more")
    return "; ".join(lines)


def _line(mistake: ErrorDetails, given: object, under: str) -> str:
    keys = [under] if under else []
    for index, part in enumerate(mistake["loc"], 1):
        # pydantic also lists which member of a union it tried, and that is no key of the file.
        if isinstance(given, Mapping) and part in given:
            given = given[part]
        elif mistake["type"] != "missing" or index < len(mistake["loc"]):
            continue
        keys.append(str(part) if str(part).isprintable() and part else repr(part))
    reason = _REASONS.get(mistake["type"], mistake["msg"])
    reason = reason.removeprefix("Value error, ").removeprefix("Input ")
    is_quoted = isinstance(mistake["input"], str) and _BARE_VALUE.fullmatch(mistake["input"])
    if mistake["type"] in _UNQUOTED and is_quoted:
        reason = f"should be {_UNQUOTED[mistake['type']]}, with no quotes"
    if mistake["type"].startswith("union_tag"):
        context = mistake["ctx"]
        keys.append(context["discriminator"].strip("'"))
        tags = context.get("expected_tags")
        reason = f"should be one of {tags}" if tags else "missing"
    return f"{'.'.join(keys)}: {reason}" if keys else reason
