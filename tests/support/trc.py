"""Writes Micromed's TRC files and packets."""

import struct

import numpy as np

SURNAME = "Quixotica"
_ZONES = (
    *("ORDER", "LABCOD", "NOTE", "FLAGS", "TRONCA", "IMPED_B", "IMPED_E", "MONTAGE"),
    *("COMPRESS", "AVERAGE", "HISTORY", "DVIDEO", "EVENT A", "EVENT B", "TRIGGER"),
)
_UNITS = {"uV": (0, 3200), "mV": (1, 8), "%": (100, 128), "": (102, 16)}


def header(channels, rate=256, *, width=2, notes=(), triggers=(), pieces=()):
    """`channels` are labels with their units. They are described in the opposite order."""
    codes = [len(channels) - at for at in range(len(channels))]
    table = bytearray(128 * (len(channels) + 1))
    levels = 256 ** min(width, 3)
    for code, (label, unit) in zip(codes, channels, strict=True):
        kind, span = _UNITS[unit]
        entry = (label.encode(), b"G2", 0, levels - 1, levels // 2, -span, span, kind, 1)
        struct.pack_into("<2x6s6s5ih8xH", table, 128 * code, *entry)
    zones = dict.fromkeys(_ZONES, bytes(192)) | {
        "ORDER": struct.pack(f"<{len(codes)}H", *codes).ljust(512, b"\0"),
        "LABCOD": bytes(table),
        "NOTE": b"".join(note(*each) for each in notes).ljust(44 * 20, b"\0"),
        "TRONCA": b"".join(struct.pack("<II", *each) for each in pieces).ljust(800, b"\0"),
        "MONTAGE": bytes(4096),
        "TRIGGER": b"".join(struct.pack("<IH", *each) for each in triggers).ljust(120, b"\xff"),
    }
    fixed, at = bytearray(640), 640
    for number, (name, zone) in enumerate(zones.items()):
        struct.pack_into("<8sII", fixed, 176 + 16 * number, name.ljust(8).encode(), at, len(zone))
        at += len(zone)
    fixed[:28] = b"* MICROMED  Brain-Quick file"
    fixed[64:106] = SURNAME.encode().ljust(42)
    fixed[128:134] = bytes([14, 3, 124, 22, 30, 5])
    struct.pack_into("<IHHHH", fixed, 138, at, len(channels), len(channels) * width, rate, width)
    fixed[175] = 4
    return bytes(fixed) + b"".join(zones.values())


def rows(channels, values, width=2):
    levels = 256 ** min(width, 3)
    stored = [
        np.round(np.asarray(each) * levels / (2 * _UNITS[unit][1])) + levels // 2
        for (_, unit), each in zip(channels, values, strict=True)
    ]
    return np.clip(np.column_stack(stored), 0, levels - 1).astype(f"<u{width}").tobytes()


def note(sample, text):
    return struct.pack("<I40s", sample, text.encode("latin-1"))


def packet(kind, body):
    return struct.pack("<4sHI", b"MICM", kind, len(body)) + body
