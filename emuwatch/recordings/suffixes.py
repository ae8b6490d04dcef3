"""How the files of each format are named."""

_FORMATS = {
    ".edf": "EDF",
    ".bdf": "BDF",
    ".vhdr": "BrainVision",
    ".hea": "WFDB",
    ".trc": "Micromed",
    ".eeg": "Nihon Kohden",
    ".lay": "Persyst",
}
SIGNALS = tuple(_FORMATS)
"""Of the file that stands for a recording. Other makers use `.eeg` too."""
TEXT = (".csv", ".tsv", ".txt")
IN_WORDS = ", ".join(f"{name} ({suffix})" for suffix, name in _FORMATS.items()) + " or text"

_NATUS = "it is part of a Natus study, which emuwatch cannot read; export it as EDF+ in NeuroWorks"
UNREAD = {
    **dict.fromkeys((".erd", ".ent", ".etc", ".stc", ".snc"), _NATUS),
    ".e": "it is a Nicolet file, which emuwatch cannot read; export it as EDF+ in Nicolet's reader",
    ".eeg": "it is not Nihon Kohden's. If it is BrainVision's, its .vhdr file is missing; "
    "if it is from Natus or Nicolet, which emuwatch cannot read, export it as EDF+",
}
"""What to do about a file with each suffix that no format has recognised."""

NEVER_TABLES = (*SIGNALS, ".vmrk", *UNREAD)
