"""Fails if `emuwatch compile` misses a function, or a type that a live bed calls it with."""

import gc
import importlib
import re
from pathlib import Path

from numba.core.dispatcher import Dispatcher

from emuwatch import compiling, machine_code
from emuwatch.ecg.stage import RPeakStage
from emuwatch.hrv.stage import FeatureStage
from emuwatch.messages.signal import EcgChunk
from emuwatch.recordings.simulation import SimulatedPatient

root = Path(compiling.__file__).parents[1]
for file in (root / "emuwatch").rglob("*.py"):
    if re.search(r"(\.compiled|machine_code) import", file.read_text()):
        importlib.import_module(".".join(file.relative_to(root).with_suffix("").parts))
functions = [each for each in gc.get_objects() if issubclass(type(each), Dispatcher)]
functions = [each for each in functions if each.py_func.__module__.startswith("emuwatch.")]
called = {name for each in functions for name in each.py_func.__code__.co_names}
kept = [each for each in functions if isinstance(each._cache, machine_code._Cache)]

for part in compiling.PARTS:
    importlib.import_module(part).warm_up()
assert len(kept) > 10
missed = [each for each in kept if not each.signatures and each.__name__ not in called]
assert missed == []

ahead = {each: len(each.signatures) for each in kept}
for rate, duration_s in ((256, 240), (500, 40)):
    rpeak, features = RPeakStage(shapes=True), FeatureStage()
    patient = SimulatedPatient(1, sampling_frequency=rate, duration_s=duration_s, oximeter=True)
    for block in patient.blocks(0.0):
        for beats in rpeak.process(
            EcgChunk.of(block.start_s, rate, block.ecg_mv, channels=block.channels)
        ):
            features.process(beats)
        for stage in (rpeak, features):
            stage.restore(stage.save())
assert [each for each in kept if len(each.signatures) != ahead[each]] == []
