"""An earlier release's source, for the benchmarks that run one beside today's."""

import subprocess
import tarfile
from io import BytesIO
from pathlib import Path

ROOT = Path(__file__).parents[1]


def checkout_of(commit: str) -> Path:
    """A folder for `PYTHONPATH`. It is kept between runs, since it has to be compiled too."""
    folder = ROOT / ".cache" / "releases" / commit
    if not (folder / "emuwatch_services").exists():
        archive = ["git", "archive", commit, "emuwatch", "services"]
        with tarfile.open(fileobj=BytesIO(subprocess.check_output(archive, cwd=ROOT))) as files:
            files.extractall(folder, filter="data")
        (folder / "services").rename(folder / "emuwatch_services")
    return folder
