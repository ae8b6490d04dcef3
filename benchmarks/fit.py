"""How long "Fit to this patient" takes for a week's stay: `make bench-fit`.

The stay is one healthy person's day from nsr2db, seven times over, in the embedded database.
"""

import tempfile
import time
from pathlib import Path

from msgspec.structs import replace

from benchmarks.seizure_sets import cases_of
from emuwatch.review.fit import fit_to_patient
from emuwatch.store.database import open_engine
from emuwatch.store.queries.labels import add_missed_seizure
from emuwatch_services.demo.embedded import EmbeddedDatabase
from tests.support.admissions import admit, at
from tests.support.database import EPOCH, STREAM, new_database, store
from training.beat_records import data_folder

DAYS = 7


def main() -> None:
    case = cases_of(data_folder(), "nsr2db")[0]
    day = list(case.beats(shapes=False))
    with (
        tempfile.TemporaryDirectory(prefix="emuwatch-bench-") as folder,
        EmbeddedDatabase(Path(folder)) as server,
        new_database(server.url()) as url,
    ):
        admit(engine := open_engine(url))
        for number in range(DAYS):
            store(engine, *day, stream=replace(STREAM, epoch=EPOCH + number * 86400))
        with engine.begin() as connection:
            add_missed_seizure(connection, STREAM.admission, at(7200), at(7260), user="benchmark")
            wall_s, cpu_s = time.perf_counter(), time.process_time()
            found = fit_to_patient(connection, STREAM.admission, "adult", "standard")
            wall_s, cpu_s = time.perf_counter() - wall_s, time.process_time() - cpu_s
        engine.dispose()
    print(f"{found.hours:.0f} h replayed in {cpu_s:.0f} s of CPU, {wall_s:.0f} s in all")
    print(*found.advice, sep="\n")


if __name__ == "__main__":
    main()
