"""Text that a person typed, on its way into a query."""

import re
import unicodedata

from emuwatch.errors import InputError

_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")
_JOINERS = re.compile("[-'`\u00b4\u02b9-\u02bf\u2010-\u2015\u2018-\u201b\u2032\u2212\uff07]")
_WHOLE_LETTERS = str.maketrans(
    dict(zip("øłđðħŧŋ\u0131ə", "olddhtnie", strict=True)) | {"æ": "ae", "œ": "oe", "þ": "th"}
)
"""Those that Unicode does not part into a letter and an accent."""


def checked(what: str, value: str, longest: int = 2000) -> str:
    """The text itself, or an `InputError` if PostgreSQL cannot hold it or it is too long."""
    if _UNSTORABLE.search(value):
        raise InputError(f"{what} holds a NUL or a character that is not Unicode")
    if len(value) > longest:
        raise InputError(f"{what} is {len(value)} characters long; the limit is {longest}")
    return value


def searchable(value: str) -> str:
    """Without case, accents, apostrophes or hyphens, which no two people type alike.

    PostgreSQL's own `lower` depends on the server's locale.
    """
    letters = unicodedata.normalize("NFKD", _JOINERS.sub("", value.casefold()))
    letters = letters.translate(_WHOLE_LETTERS)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
