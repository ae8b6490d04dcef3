"""Confirmed seizures as a BIDS events file, with SzCORE's columns."""

from typing import BinaryIO

from emuwatch.review.exports.extract import Extract

_COLUMNS = "onset duration eventType confidence channels dateTime recordingDuration"


def write_events(
    extract: Extract, file: BinaryIO, *, duration_s: float | None = None, dated: bool = True
) -> int:
    """Onsets count from the first sample of the same span's EDF. Returns how many there are."""
    duration_s = extract.duration_s if duration_s is None else duration_s
    seizures = extract.seizures_s(duration_s)
    events = [(*span, "sz") for span in seizures] or [(0.0, duration_s, "bckg")]
    start = extract.local(0)
    date = f"{start:%Y-%m-%d}" if dated else "1985-01-01"
    shared = f"n/a\tn/a\t{date} {start:%H:%M:%S}\t{duration_s:.2f}"
    lines = ["\t".join(_COLUMNS.split())]
    for onset, end, kind in events:
        length = "n/a" if end is None else f"{end - onset:.2f}"
        lines.append(f"{onset:.2f}\t{length}\t{kind}\t{shared}")
    file.write("".join(f"{line}\n" for line in lines).encode())
    return len(seizures)
