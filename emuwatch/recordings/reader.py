"""The one way in for a recording in any format."""

import stat
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path
from typing import Literal, cast

from emuwatch.errors import InputError
from emuwatch.messages.channels import ChannelName
from emuwatch.recordings import vendors
from emuwatch.recordings.brainvision import BrainVisionRecording
from emuwatch.recordings.channels import Choices, NoEcgError, millivolts_per
from emuwatch.recordings.ecg_text import TextRecording
from emuwatch.recordings.edf import EdfRecording
from emuwatch.recordings.edf_header import looks_like_edf
from emuwatch.recordings.markers import MarkerTexts
from emuwatch.recordings.padding import leave_out_padding
from emuwatch.recordings.plausibility import with_a_heart, with_advice
from emuwatch.recordings.recording import EcgRecording, Recording, Request, reading
from emuwatch.recordings.rr_text import read_rr_text
from emuwatch.recordings.samples import check_sampling_frequency
from emuwatch.recordings.suffixes import UNREAD
from emuwatch.recordings.trc import TrcRecording
from emuwatch.recordings.wfdb_record import ANNOTATORS, open_wfdb

__all__ = ["EcgRecording", "Recording", "open_annotated", "open_ecg", "open_recording"]


@dataclass(frozen=True)
class Format:
    recognises: Callable[[Path, bytes], bool]
    """Given the path and the file's first bytes."""
    open: Callable[[Path, Request], Recording]
    may_hold_beats: bool = False


def _is_edf(path: Path, head: bytes) -> bool:
    return path.suffix.lower() in (".edf", ".bdf") or (looks_like_edf(head) and b"\n" not in head)


def _is_brainvision(path: Path, head: bytes) -> bool:
    suffix = path.suffix.lower()
    is_part = suffix in (".eeg", ".vmrk", ".dat") and path.with_suffix(".vhdr").is_file()
    return suffix == ".vhdr" or is_part


def _open_brainvision(path: Path, request: Request) -> Recording:
    header = path if path.suffix.lower() == ".vhdr" else path.with_suffix(".vhdr")
    return BrainVisionRecording(header, request)


def _is_wfdb(path: Path, head: bytes) -> bool:
    if (suffix := path.suffix.lower()) in (".dat", ".mat"):
        return path.with_suffix(".hea").is_file()
    return suffix == ".hea" or (
        suffix in ANNOTATORS and not head.translate(None, b"\r\n\t").decode("latin-1").isprintable()
    )


def _is_trc(path: Path, head: bytes) -> bool:
    return path.suffix.lower() == ".trc"


def _is_unread(path: Path, head: bytes) -> bool:
    return path.suffix.lower() in UNREAD and b"\0" in head


def _refuse(path: Path, request: Request) -> Recording:
    raise InputError(UNREAD[path.suffix.lower()])


def _open_text(path: Path, request: Request) -> Recording:
    return read_rr_text(path, request) if request.kind == "rr" else TextRecording(path, request)


FORMATS = (
    Format(_is_edf, EdfRecording),
    Format(vendors.is_nihon_kohden, vendors.NihonKohdenRecording),
    Format(_is_brainvision, _open_brainvision),
    Format(_is_wfdb, open_wfdb, may_hold_beats=True),
    Format(_is_trc, TrcRecording),
    Format(vendors.is_persyst, vendors.PersystRecording),
    Format(_is_unread, _refuse, may_hold_beats=True),
    Format(lambda path, head: True, _open_text, may_hold_beats=True),
)
"""The first that recognises a file opens it."""


def _format_of(path: Path) -> Format:
    if not stat.S_ISREG(path.stat().st_mode):
        raise InputError("it is a folder" if path.is_dir() else "it is not a regular file")
    with path.open("rb") as file:
        if not (head := file.read(256)):
            raise InputError("it is empty")
    return next(each for each in FORMATS if each.recognises(path, head))


def open_annotated(path: Path, zone: tzinfo | None) -> Recording:
    """For its start and its annotations alone, so it need hold no ECG."""
    request = Request("#1", unit="mV", choices=dict.fromkeys(ChannelName), zone=zone)
    with reading(path):
        return _format_of(path).open(path, request)


def open_recording(
    path: Path | str,
    *,
    channel: str | None = None,
    sampling_frequency: float | None = None,
    kind: Literal["ecg", "rr"] = "ecg",
    unit: str | None = None,
    choices: Choices | None = None,
    marker_texts: MarkerTexts | None = None,
    zone: tzinfo | None = None,
) -> Recording:
    """Open a file of ECG or of R-R intervals, or raise `InputError` with the cause.

    `channel` is a label, `#3` for the third channel, or `A - B` for a difference.
    `sampling_frequency` is for files that do not give their own. `unit` is V, mV or uV, for
    files that state none or a wrong one. `choices` names, scales or leaves out the signals beside
    the ECG, and `marker_texts` takes the place of the known texts of markers. `zone` is that
    of the file's local times, so that they are read across a change of the clocks.
    """
    path = Path(path)
    if kind not in ("ecg", "rr"):
        raise InputError(f"the kind of input is {kind!r}; it must be ecg or rr")
    if unit is not None and kind == "rr":
        raise InputError("--unit is the unit of an ECG; leave it out with --input rr")
    if unit is not None and millivolts_per(unit) is None:
        raise InputError(f"--unit is {unit!r}; it must be V, mV or uV")
    if sampling_frequency is not None:
        check_sampling_frequency(sampling_frequency, "--fs")
    with reading(path):
        chosen = _format_of(path)
        if kind == "rr" and not chosen.may_hold_beats:
            raise InputError("it holds ECG, not R-R intervals; pass --input ecg")
        request = Request(channel, sampling_frequency, kind, unit, choices, zone)

        def open_channel(other: str) -> EcgRecording:
            return cast("EcgRecording", chosen.open(path, replace(request, channel=other)))

        try:
            recording = chosen.open(path, request)
        except NoEcgError as error:
            raise with_advice(error, open_channel) from None
        if isinstance(recording, EcgRecording):
            recording = with_a_heart(recording, open_channel)
            leave_out_padding(recording)
            recording.marker_texts = marker_texts or recording.marker_texts
        if isinstance(recording, EcgRecording) and sampling_frequency is not None:
            own = recording.sampling_frequency
            if abs(own / sampling_frequency - 1) > 0.02:
                raise InputError(f"--fs is {sampling_frequency:g} Hz but the file says {own:g} Hz")
    recording.zone = zone
    return recording


def open_ecg(
    path: Path | str,
    *,
    channel: str | None = None,
    sampling_frequency: float | None = None,
    unit: str | None = None,
    choices: Choices | None = None,
    marker_texts: MarkerTexts | None = None,
    zone: tzinfo | None = None,
) -> EcgRecording:
    """As `open_recording`, for a caller that needs samples."""
    recording = open_recording(
        path,
        channel=channel,
        sampling_frequency=sampling_frequency,
        unit=unit,
        choices=choices,
        marker_texts=marker_texts,
        zone=zone,
    )
    if not isinstance(recording, EcgRecording):
        raise InputError(f"{path}: it holds beats and no ECG")
    return recording
