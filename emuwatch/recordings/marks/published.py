"""The seizure lists of public corpora that are not tables, rewritten as tables.

These are TUH's `.tse` labels, CHB-MIT's summaries and Siena's lists.
"""

import re
from dataclasses import dataclass, field

from emuwatch.errors import InputError
from emuwatch.recordings.table import TableRow

_TSE = re.compile(r"version\s*=\s*tse_v", re.IGNORECASE)
_FILE = re.compile(r"file ?name\s*:\s*(.+)", re.IGNORECASE)
_COUNT = re.compile(r"number of seizures in file\s*:\s*(\d{1,6})\b.*", re.IGNORECASE)
_BEGINS = re.compile(r"registration start time\s*:(.*)", re.IGNORECASE)
_EDGE = re.compile(r"(?:seizure\s*\d*\s*)?(start|end) time\s*:\s*(.*)", re.IGNORECASE)
_SECONDS = re.compile(r"(\d+(?:\.\d+)?)\s*(s|secs?|seconds?)?", re.IGNORECASE)
_CLOCK = re.compile(r"(?<![\d.:])(\d\d?)[.:](\d\d)[.:](\d\d)(?!\d)")
_HEADINGS = ["record", "seizure onset", "seizure offset", "recording start"]


@dataclass
class Published:
    rows: list[TableRow]
    """The first is the header."""
    warnings: dict[int, str] = field(default_factory=dict)
    """By the line of the row that each is about."""


def read_published(lines: list[str]) -> Published | None:
    """None if the text is in none of these forms."""
    lines = [" ".join(line.split()).strip('",; \ufeff\x1a') for line in lines]
    if any(map(_TSE.match, lines[:40])):
        rows = [
            TableRow(number, line.split()[:3])
            for number, line in enumerate(lines, 1)
            if line and not _TSE.match(line)
        ]
        return Published([TableRow(0, ["onset", "offset", "eventType"]), *rows])
    has_times = any(_COUNT.match(line) or _BEGINS.match(line) for line in lines) or any(
        line.lower().startswith("seizure") and _EDGE.match(line) for line in lines
    )
    return _read_summary(lines) if has_times and any(map(_FILE.match, lines)) else None


def _read_summary(lines: list[str]) -> Published:
    """Lines are taken in order, since the numbers that they give their seizures have slips."""
    found = Published([TableRow(0, list(_HEADINGS))])
    record = ""
    begins: dict[str, str] = {}
    counts: dict[str, int] = {}
    for number, line in enumerate(lines, 1):
        if named := _FILE.fullmatch(line):
            record = named[1]
            found.rows.append(TableRow(number, [record, "", "", ""]))
        elif counted := _COUNT.fullmatch(line):
            counts[record] = int(counted[1])
        elif begun := _BEGINS.fullmatch(line):
            if clock := _CLOCK.fullmatch(begun[1].replace(" ", "")):
                begins[record] = ":".join(clock.groups())
        elif edge := _EDGE.fullmatch(line):
            time, last = _time(edge[2], number, found), found.rows[-1].cells
            if edge[1].lower() == "start":
                found.rows.append(TableRow(number, [record, time, "", begins.get(record, "")]))
            elif last[1] and not last[2]:
                last[2] = time
                if number in found.warnings:
                    found.warnings[found.rows[-1].line] = found.warnings.pop(number)
            else:
                raise InputError(f"line {number} has an end and no onset")
        elif re.match(r"(?i)seizure.*\b(start|end|onset)\b", line):
            raise InputError(f"line {number} should read as `Seizure Start Time: 2996 seconds`")
    for record, count in counts.items():
        listed = sum(row.cells[0] == record and bool(row.cells[1]) for row in found.rows)
        if listed != count:
            raise InputError(f"it counts {count} seizures in {record} and lists {listed}")
    return found


def _time(text: str, number: int, found: Published) -> str:
    if seconds := _SECONDS.fullmatch(text):
        return seconds[1]
    clocks = _CLOCK.findall(text)
    if not clocks or re.search(r"\d|\b[ap]m\b", _CLOCK.sub("", text), re.IGNORECASE):
        raise InputError(f"line {number}: {text[:40]!r} is neither seconds nor a time of day")
    if len(clocks) > 1:
        found.warnings[number] = f"line {number} gives {len(clocks)} times; the first is used"
    found.rows[0].cells[1:3] = [f"{heading} (clock)" for heading in _HEADINGS[1:3]]
    return ":".join(clocks[0])


def as_published(name: str) -> str:
    """Siena's lists write PN06-1 as `PNO6-1`, and PN01-1 as `PN01` or `PN01-`."""
    if found := re.fullmatch(r"pn([o\d]\d)(?:-(\d*))?", name):
        return f"pn{found[1].replace('o', '0')}-{found[2] or 1}"
    return name


def patient_in(name: str) -> str | None:
    """From a recording's name, as BIDS, CHB-MIT, Siena and TUH write it."""
    forms = r"sub-[^_]+|chb\d\d(?=[a-z]?_\d)|PN\d\d(?=-\d)|\w{8}(?=_s\d{3}_t\d{3})"
    found = re.match(forms, name, re.IGNORECASE)
    return found[0] if found else None
