"""EDF and BDF files built byte by byte, so that a test can break any field."""

import numpy as np


def signal(label, values, per_record, unit="uV", **fields):
    """`values` are stored as they are: the default ranges give a gain of one."""
    ranges = {"low": -32768, "high": 32767, "digital_low": -32768, "digital_high": 32767}
    return {
        "label": label,
        "values": np.asarray(values).round().astype("<i4"),
        "per_record": per_record,
        "unit": unit,
        **ranges,
        **fields,
    }


def _field(value, width):
    return (value if isinstance(value, bytes) else str(value).encode())[:width].ljust(width)


def edf_parts(signals, onsets=None, bdf=False, notes="", **fields):
    """The header and a list of records. `onsets` makes it EDF+D, with `notes` in the first."""
    width = 3 if bdf else 2
    count = len(signals[0]["values"]) // signals[0]["per_record"]
    records = [
        b"".join(
            each["values"][at * each["per_record"] : (at + 1) * each["per_record"]]
            .view(np.uint8)
            .reshape(-1, 4)[:, :width]
            .tobytes()
            for each in signals
        )
        for at in range(count)
    ]
    if onsets is not None:
        size = 16 + len(notes)
        signals = [*signals, signal("EDF Annotations", [], size, "")]
        texts = [f"+{onset}\x14\x14{'' if at else notes}" for at, onset in enumerate(onsets)]
        records = [
            record + text.encode().ljust(size * width, b"\0")
            for record, text in zip(records, texts, strict=True)
        ]
    fixed = {
        "version": (b"\xffBIOSEMI" if bdf else "0", 8),
        "patient": ("X", 80),
        "recording": ("X", 80),
        "date": ("13.03.24", 8),
        "time": ("22.30.00", 8),
        "header_bytes": (256 * (len(signals) + 1), 8),
        "reserved": ("" if onsets is None else "EDF+D", 44),
        "records": (count, 8),
        "record_s": (1, 8),
        "channels": (len(signals), 4),
    }
    header = b"".join(_field(fields.get(key, value), size) for key, (value, size) in fixed.items())
    keys = "label", "", "unit", "low", "high", "digital_low", "digital_high", "", "per_record", ""
    for key, size in zip(keys, (16, 80, 8, 8, 8, 8, 8, 80, 8, 32), strict=True):
        header += b"".join(_field(each.get(key, ""), size) for each in signals)
    return header, records


def write_edf(path, signals, **options):
    header, records = edf_parts(signals, **options)
    path.write_bytes(header + b"".join(records))
    return path
