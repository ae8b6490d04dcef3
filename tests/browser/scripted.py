"""A real station and database in this process, with the rest of the ward played from a script."""

import asyncio
import threading
import time
from contextlib import closing, contextmanager

import numpy as np
from msgspec.structs import replace

from emuwatch.config.settings import Settings
from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.analysis import Calibration, Findings, Score
from emuwatch.messages.channels import ChannelRun, Reading, Sensor
from emuwatch.messages.commands import Reply
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.signal import Beat, Beats, EcgChunk, Quality, Second
from emuwatch.messages.stream import Origin, Stream
from emuwatch.messages.ward import AlarmKind, BedStatus, WardStatus
from emuwatch.recordings.simulation import SimulatedPatient
from emuwatch.store.access import accounts
from emuwatch.store.database import transaction
from emuwatch.store.queries.patients import set_patient
from emuwatch_services.demo.processes import free_port
from emuwatch_services.station.options import Options
from emuwatch_services.station.service import WebServer
from emuwatch_services.station.station import Station
from tests.support.database import alarm
from tests.support.station import PASSWORD, eventually

_HISTORY_S = 15
_ECG = next(iter(SimulatedPatient(1, duration_s=60).messages(60))).ecg_mv


class ScriptedWard:
    """Change `beds` and `alarms`, and the screens follow. Commands are only kept and accepted."""

    def __init__(self, database, folder, **ward_file):
        self.database, self.epoch = database, int(time.time()) - _HISTORY_S
        self.beds, self.alarms, self.commands = {}, [], []
        self.rates, self.silent, self.possible, self.overridden = {}, set(), set(), set()
        self.readings, self.without_ecg = {}, set()
        self.reply, self.warnings, self.by_hand = "Done.", (), None
        self.shadow, self.on_duty, self.accepted, self.left_out = False, {}, True, 0
        address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{address}/"
        variables = {"KAFKA": "127.0.0.1:1", "DATABASE_URL": database, "STATION": address}
        self._settings = Settings.from_environment(
            {f"EMUWATCH_{k}": v for k, v in variables.items()}
        )
        self.config = WardConfig(name="Ward 7", **ward_file)
        self._station = Station(self._settings, Options(folder), self.config)
        self._station.command_sender.ask = self._answer
        self._played_s, self._items, self._stopping = {}, {}, False

    def admit(self, bed, name="", record_number="", **fields):
        usual = {"admission": f"in-{bed}", "admitted": True, "rate_limits_bpm": (40, 150)}
        self.beds = self.beds | {bed: BedStatus(bed=bed, **usual | fields)}
        with transaction(self.database) as connection:
            set_patient(connection, f"in-{bed}", name, record_number)

    def play(self, bed, items):
        """Admit a patient whose beats and seconds are these, from the start of the stream."""
        self._items[bed], self._played_s[bed] = items, 0
        self.admit(bed)

    def sense(self, bed, **readings):
        """Each channel reads a number, or is in a state. One that is None stops."""
        self.readings = self.readings | {bed: self.readings.get(bed, {}) | readings}
        self.change(bed, sensors=dict.fromkeys(self.readings[bed], Sensor.GOOD))

    def change(self, bed, **fields):
        self.beds[bed] = replace(self.beds[bed], **fields)

    def raise_alarm(self, bed, kind, ago_s=20, **fields):
        kind = AlarmKind(kind)
        usual = {"kind": kind, "priority": kind.declared.priority, "paged": True, "delivered_at": 1}
        raised_s = time.time() - self.epoch - ago_s
        raised = alarm(f"{kind}-{bed}", raised_s, self.stream(bed), **usual | fields)
        self.alarms = [*(a for a in self.alarms if a.alarm_id != raised.alarm_id), raised]
        return raised

    def start_drill(self, bed, **fields):
        marked = {"admission": None, "origin": Origin.SIMULATED, "reason": "A drill, by nina."}
        usual = {"kind": AlarmKind.ASYSTOLE, "drill": True, "paged": True, "delivered_at": 1}
        raised_s = time.time() - self.epoch
        drill = alarm(f"drill-{bed}", raised_s, self.stream(bed), **usual | marked | fields)
        self.alarms = [drill, *(a for a in self.alarms if a.alarm_id != drill.alarm_id)]
        return drill

    def stream(self, bed):
        return Stream(bed, f"in-{bed}", Origin.LIVE, self.epoch)

    @contextmanager
    def running(self):
        with transaction(self.database) as connection:
            for name, role in (("nina", "nurse"), ("carl", "clinician")):
                accounts.add_user(connection, name, accounts.Role(role), PASSWORD)
        server = WebServer(self._station, self._settings)
        thread = threading.Thread(target=asyncio.run, args=[self._run(server)])
        thread.start()
        with closing(self._station.database):
            try:
                eventually(lambda: server.started)
                yield self
            finally:
                self._stopping = True
                thread.join()

    async def _answer(self, command, _timeout_s=None):
        self.commands.append(command)
        about = (command.command_id, command.user, "scripted", time.time())
        return Reply(*about, self.accepted, self.reply, warnings=self.warnings)

    async def _run(self, server):
        work = (self._station.keep_up(), server.run_until_cancelled())
        tasks = [asyncio.create_task(each) for each in work]
        while not self._stopping:
            self._play(time.time())
            await asyncio.sleep(0.2)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _play(self, now):
        take, through_s = self._station.ward_state.take, int(now - self.epoch)
        ward = {"preset": "adult", "shadow": self.shadow, "on_duty": self.on_duty}
        ward["alarms_left_out"] = self.left_out
        status = WardStatus(at=now, beds=[*self.beds.values()], alarms=self.alarms, **ward)
        take(Envelope(status), now)
        for bed in [b.bed for b in self.beds.values() if b.admission and b.bed not in self.silent]:
            for second in range(self._played_s.get(bed, through_s - _HISTORY_S), through_s):
                messages = [] if bed in self.without_ecg else [*self._second(bed, second)]
                for message in [*messages, *self._channels(bed, second)]:
                    take(Envelope(message, self.stream(bed), now), now)
            self._played_s[bed] = through_s

    def _channels(self, bed, second):
        for name, reading in self.readings.get(bed, {}).items():
            if reading is None:
                continue
            state = (reading, None) if isinstance(reading, Sensor) else (Sensor.GOOD, reading)
            run = ChannelRun.of(name, 25, np.sin((second + np.arange(25) / 25) * np.pi / 2))
            yield EcgChunk.of(second, 256, [], channels=[run])
            yield Beats(0.0, [], [Reading(name, second, second + 1.0, *state)])

    def _second(self, bed, second):
        """The trace is the same in every bed. Only the beats follow `rates`."""
        end_s, rr_s = second + 1.0, 60 / self.rates.get(bed, 72)
        yield EcgChunk.of(second, 256, _ECG[second % 60 * 256 :][:256])
        times = [index * rr_s for index in range(int(second / rr_s), int(end_s / rr_s) + 1)]
        found = [Beat(at_s, at_s) for at_s in times if second <= at_s < end_s]
        found.append(Second(second, end_s, Quality.GOOD, 1.0, 0.0))
        if bed in self._items:
            found = [each for each in self._items[bed] if second <= each.known_s < end_s]
        yield Beats(end_s, found)
        yield Findings(
            end_s,
            [Score(end_s, "ictal", "surge_bpm", 8, 33, "m"), Score(end_s, "mspc", "q", 1, 4, "m")],
            calibrations=[
                Calibration(end_s, "ictal", 1.0, {}, bed in self.overridden, self.by_hand)
            ],
            possible_s=[end_s] if bed in self.possible else [],
        )
