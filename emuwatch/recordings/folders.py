"""Which of a folder's files are recordings."""

import re
from pathlib import Path
from typing import Literal

from emuwatch.errors import InputError
from emuwatch.recordings.ecg_text import is_headed_ecg
from emuwatch.recordings.suffixes import IN_WORDS, SIGNALS, TEXT, UNREAD
from emuwatch.recordings.vendors import is_nihon_kohden
from emuwatch.recordings.wfdb_header import segment_headers

_OFTEN_EXPORTED = (".eeg", ".lay")
_NOT_A_RECORDING = re.compile(
    r"(.*[_-])?(seizures|events|annotations|participants|scans|sessions|channels|electrodes|readme"
    r"|licen[cs]e|ages|changes|records|sha256sums|summary|subject_info)|seizures-list.*",
    re.IGNORECASE,
)
_RESULTS = {"beats.csv", "features.csv", "scores.csv", "alarms.csv"}
_BIDS_COPIES = {"derivatives", "sourcedata", "code"}
_BIDS_NAME = re.compile(r"(sub-.+)_([a-z]+)")
_BIDS_WITH_ECG = ("ecg", "eeg", "ieeg")


def recordings_in(
    folder: Path, kind: Literal["ecg", "rr"], *, deep: bool = True, mixed: bool = False
) -> list[Path]:
    """In order. `deep` takes in its subfolders, and `mixed` text ECG beside other formats."""
    files = [
        path
        for path in sorted(folder.glob("**/*" if deep else "*"))
        if path.is_file()
        and not any(
            part.startswith(".") or part in _BIDS_COPIES for part in path.relative_to(folder).parts
        )
    ]
    signals = set(SIGNALS).difference(_OFTEN_EXPORTED) if kind == "ecg" else {".hea"}
    found = [path for path in files if path.suffix.lower() in signals]
    if kind == "ecg":
        found += _not_exported(files, found)
        found += _unread(files, found)
    # Text that lies beside these is taken for notes, results or a copy, unless it is plainly not.
    names = {path.stem for path in found}
    taken = {path.parent for path in found}
    segments = {each for path in found if path.suffix == ".hea" for each in segment_headers(path)}
    found = [path for path in found if path not in segments]
    found += [
        path
        for path in files
        if path.suffix.lower() in TEXT
        and not _NOT_A_RECORDING.fullmatch(path.stem)
        and not (path.name in _RESULTS and path.with_name("alarms.csv").exists())
        and (
            not taken & {path.parent, *path.parents[1:2]}
            or (mixed and path.stem not in names and is_headed_ecg(path))
        )
    ]
    if not (found := _one_for_each_bids_run(found)) and deep:
        kinds = f"{IN_WORDS} ECG" if kind == "ecg" else "R-R or WFDB annotation"
        raise InputError(f"{folder} holds no {kinds} files")
    return found


def _not_exported(files: list[Path], found: list[Path]) -> list[Path]:
    """Nihon Kohden's and Persyst's. One with another recording's name is that recording again."""
    names = {path.with_suffix("") for path in found}
    own = []
    for path in sorted(files, key=lambda path: path.suffix.lower()):
        suffix, name = path.suffix.lower(), path.with_suffix("")
        if name not in names and (
            suffix == ".lay" or (suffix == ".eeg" and _is_nihon_kohden(path))
        ):
            names.add(name)
            own.append(path)
    return own


def _unread(files: list[Path], found: list[Path]) -> list[Path]:
    """One of each folder that has no export in or just above it, to be refused with the cause."""
    exported = {path.parent for path in found}
    unread = (path for path in files if path.suffix.lower() in UNREAD)
    left = (path for path in unread if not exported & {path.parent, *path.parents[1:2]})
    return list({path.parent: path for path in left}.values())


def _is_nihon_kohden(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return is_nihon_kohden(path, file.read(256))
    except OSError:
        return True  # so that the fault is told when it is opened


def _one_for_each_bids_run(paths: list[Path]) -> list[Path]:
    """A run may have a file for each modality. Take the one most likely to hold the ECG."""
    plain: list[Path] = []
    runs: dict[str, dict[str, Path]] = {}
    for path in paths:
        name = _BIDS_NAME.fullmatch(path.stem)
        if name and name[2] == path.parent.name:
            runs.setdefault(name[1], {})[name[2]] = path
        else:
            plain.append(path)
    for files in runs.values():
        plain += [files[modality] for modality in _BIDS_WITH_ECG if modality in files][:1]
    return sorted(plain)
