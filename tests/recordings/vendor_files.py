"""The least of a Nihon Kohden or Persyst recording that mne will read."""

import struct

import numpy as np

VERSION = b"EEG-1100C V01.00"
MICROVOLTS_A_STEP = 6399.902 / 65535


def _put(data, at, raw):
    data.extend(bytes(max(0, at + len(raw) - len(data))))
    data[at : at + len(raw)] = raw


def write_nihon_kohden(path, channels, rate, notes=(), pieces=1):
    """`channels` gives microvolts by label, and `notes` are whole seconds with their bytes."""
    data = bytearray(0x17FE)
    for at, raw in ((0, VERSION), (0x81, VERSION), (0x91, struct.pack("<BI", 1, 0x400))):
        _put(data, at, raw)
    data[0x400 + 17] = pieces
    rows = np.column_stack([*channels.values(), np.zeros(len(next(iter(channels.values()))))])
    for number, piece in enumerate(np.split(rows, pieces)):
        _put(data, 0x400 + 18 + 20 * number, struct.pack("<I", len(data)))
        data += struct.pack("<B25xHI6xB", 1, rate, len(piece) * 10 // rate, len(channels))
        data += b"".join(struct.pack("<B9x", at) for at in range(len(channels)))
        data += (np.round(piece / MICROVOLTS_A_STEP) + 0x8000).astype("<u2").tobytes()
    path.write_bytes(data)
    labels = "".join(f"{at:04}={label}\r\n" for at, label in enumerate(channels))
    path.with_suffix(".21E").write_text(f"[ELECTRODE]\r\n{labels}")
    path.with_suffix(".pnt").write_bytes(VERSION.ljust(0x40, b"\0") + b"20240313223000")
    log = bytearray(VERSION)
    _put(log, 0x91, struct.pack("<BI", 1, 0x400))
    _put(log, 0x401, VERSION + bytes([0, len(notes), 0]))
    for at_s, text in notes:
        log += (text.ljust(20, b"\0") + b"00%02d%02d" % divmod(at_s, 60)).ljust(45, b"\0")
    path.with_suffix(".log").write_bytes(log)
    return path


def write_persyst(path, channels, rate, more=""):
    """As on Windows, with its data file under an old name. `more` is further sections."""
    numbered = [f"{label}={at}" for at, label in enumerate(channels, 1)]
    text = (
        f"[FileInfo]\nFile=C:\\EEG\\old.dat\nFileType=Interleaved\nSamplingRate={rate}\n"
        f"HeaderLength=0\nCalibration=0.5\nWaveformCount={len(channels)}\nDataType=0\n"
        "[Patient]\nLast=Müller\nTestDate=03/04/2024\nTestTime=22:30:00\n"
        "[ChannelMap]\n" + "\n".join(numbered[::-1]) + "\n" + more
    )
    path.write_text(text, "cp1252", newline="\r\n")
    rows = np.column_stack(list(channels.values()))
    np.round(rows * 2).astype("<i2").tofile(path.with_suffix(".DAT"))
    return path
