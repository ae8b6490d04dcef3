"""Confirmed seizures as a BIDS events file, with SzCORE's columns."""

from typing import BinaryIO

from emuwatch.review.exports.extract import Extract

_COLUMNS = "onset duration eventType confidence channels dateTime recordingDuration"


def write_events(
    extract: Extract, file: BinaryIO, *, duration_s: float | None = None, dated: bool = True
) -> int:
    """Onsets count from the first sample of the same span's EDF. Returns how many there are."""
    duration_s = extract.duration_s if duration_s is None else duration_s
    seizures = [each for each in extract.seizures_in(0, duration_s) if each.seizure.confirmed]
    events = [(each.from_s, each.to_s, each.seizure.type or "sz", each.cut) for each in seizures]
    any_cut = any(each.cut for each in seizures)
    start = extract.local(0)
    date = f"{start:%Y-%m-%d}" if dated else "1985-01-01"
    shared = f"n/a\tn/a\t{date} {start:%H:%M:%S}\t{duration_s:.2f}"
    lines = ["\t".join(_COLUMNS.split()) + ("\tcutShort" if any_cut else "")]
    for onset, end, kind, cut in events or [(0.0, duration_s, "bckg", "")]:
        length = "n/a" if end is None else f"{end - onset:.2f}"
        last = f"\t{cut or 'n/a'}" if any_cut else ""
        lines.append(f"{onset:.2f}\t{length}\t{kind}\t{shared}{last}")
    file.write("".join(f"{line}\n" for line in lines).encode())
    return len(seizures)
