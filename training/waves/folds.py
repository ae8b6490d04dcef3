"""Split the records three ways by patient, so that each can be scored by a network blind to it."""

import re
import zlib
from pathlib import Path

FOLDS = 3


def fold_of(name: str) -> int:
    """SeizeIT2 files are named for their patient, and each other record is one patient's."""
    if name.startswith("cu"):  # so few that they are dealt out in turn
        return int(name[2:]) // 2 % FOLDS
    patient = re.match(r"sub-\d+", name)
    return zlib.crc32((patient[0] if patient else name).encode()) % FOLDS


def weights_without(fold: int) -> Path:
    return Path(__file__).with_name(f"without_fold_{fold}.json")
