"""The user's own words for a seizure and its end, and the encoding that a file has them in."""

import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from emuwatch.errors import InputError
from emuwatch.recordings.markers import MarkerTexts
from emuwatch.recordings.marks.forms import Meaning, meaning_of, names_a_type

_SHOWN_AS = {
    "gbk": "GBK",
    "cp932": "Shift JIS",
    "cp950": "Big5",
    "euc_kr": "EUC-KR",
    "cp1251": "Windows-1251",
}
_ENCODINGS = (
    *("utf-8-sig", "cp1252", *_SHOWN_AS, "gb18030", "cp949", "euc_jp", "koi8_r", "cp874"),
    *(f"cp{page}" for page in (1250, *range(1253, 1259), 850, 852, 866)),
    *(f"iso8859_{part}" for part in (2, 5, 7, 15)),
    "mac_roman",
)
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81-\x83\x88-\x90]")
_FOREIGN_WORDS = re.compile(rb"[\x80-\xff][^\0-\x1f,;\"]*")
_HALF_WIDTH_KANA = re.compile("[\uff61-\uff9f]")
"""Most bytes of other encodings pass for these in Shift JIS."""
_UNSEEN = re.compile("[\xad\u061c\u200b-\u200f\u202a-\u202e\u2060-\u2069\ufeff]|(?<=i)\u0307")


@dataclass(frozen=True)
class SeizureLabels:
    """Each list, if it has any text, replaces the known forms. Case and spacing do not matter."""

    onsets: Sequence[str] = ()
    ends: Sequence[str] = ()
    markers: MarkerTexts = field(default_factory=MarkerTexts)
    """A ward's event button or EEG detector may write `Seizure` too, which is then no mark."""

    def __post_init__(self) -> None:
        if not all(map(_key, (*self.onsets, *self.ends))):
            raise InputError("a seizure label is empty; give the text of the marks")
        if both := [each for each in self.onsets if _key(each) in map(_key, self.ends)]:
            raise InputError(f"{both[0]!r} cannot label both a seizure and its end")

    def named(self, text: str) -> Meaning | None:
        for meaning, labels in ((Meaning.SEIZURE, self.onsets), (Meaning.END, self.ends)):
            if labels and _key(text) in map(_key, labels):
                return meaning
        return None

    def meaning_of(self, text: str) -> Meaning:
        return self.named(text) or self.unless_replaced(text, meaning_of(text))

    def unless_replaced(self, text: str, known: Meaning) -> Meaning:
        if known is Meaning.SEIZURE and self.markers.kind_of(text):
            return Meaning.UNKNOWN
        if (known is Meaning.SEIZURE and self.onsets) or (known is Meaning.END and self.ends):
            return Meaning.LEFT_OUT
        return Meaning.UNKNOWN if known is Meaning.BARE_END and self.ends else known

    def type_in(self, text: str) -> str:
        """Empty if a seizure's text says only that it is one, as `Sz 2 onset` and a label do."""
        is_a_mark = self.named(text) or meaning_of(text) is not Meaning.UNKNOWN
        return "" if is_a_mark and not names_a_type(text) else text

    def not_among(self, texts: Iterable[str]) -> list[str]:
        found = set(map(_key, texts))
        return [each for each in (*self.onsets, *self.ends) if _key(each) not in found]

    def encoding_of(self, raw: bytes) -> str | None:
        """The one in which these bytes hold most of the labels; None if they hold none."""
        keys = [_key(each) for each in (*self.onsets, *self.ends) if not each.isascii()]
        if not keys or raw.isascii():
            return None
        texts = ((each, _key(raw.decode(each, "replace"))) for each in _ENCODINGS)
        counts = {encoding: sum(key in text for key in keys) for encoding, text in texts}
        best = max(counts, key=counts.__getitem__)
        return best if counts[best] else None


def _key(text: str) -> str:
    if re.search("[\udc80-\udcff]", text):  # typed in another encoding than the terminal's
        text = os.fsencode(text).decode("cp1252", "replace")
    text = _UNSEEN.sub("", unicodedata.normalize("NFKC", text).casefold())
    return " ".join(text.replace("\u0131", "i").split())  # Turkish has two I's, in either case


NO_LABELS = SeizureLabels()


def other_readings(raw: bytes) -> str:
    """For text that is not Unicode: how it reads in each encoding that fits it."""
    if raw.decode("utf-8", "ignore").encode() == raw:
        return ""
    readings = []
    words = list(dict.fromkeys(_FOREIGN_WORDS.findall(raw)))[:8]
    for encoding, name in _SHOWN_AS.items() if _NOT_WESTERN.search(raw) else ():
        texts = [each.decode(encoding, "replace").strip() for each in words]
        joined = " ".join(" ".join(texts).split())
        if joined.isprintable() and "\ufffd" not in joined and not _HALF_WIDTH_KANA.search(joined):
            readings.append(f"; in {name} it has {', '.join(repr(each[:80]) for each in texts)}")
    return (
        f"the text is not UTF-8, and is shown as Windows-1252{''.join(readings)}. "
        "--seizure-label finds a text in any encoding"
    )
