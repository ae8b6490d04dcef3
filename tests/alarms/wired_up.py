"""A patient with a belt and an oximeter, and what their nurse is paged."""

from datetime import UTC

from emuwatch.messages.channels import Sensor
from emuwatch.messages.commands import MarkSeizure
from tests.alarms.shift import PAGER, Beside, Shift


class Wired(Shift):
    """Bed 7, whose sensors have worked for 40 s. Times are counted from then."""

    def __init__(self, config=PAGER, answers_after_s=5, **admission):
        super().__init__(config)
        self.bed = self.admit("7", **admission)
        self.bed.beside = Beside(belt=Sensor.GOOD, probe=Sensor.GOOD)
        self.answers_after_s = answers_after_s
        self.zero_at = self.run(40).now

    def show(self, seconds, **beside):
        for name, value in beside.items():
            setattr(self.bed.beside, name, value)
        return self.run(seconds)

    def stop_breathing(self, seconds):
        return self.show(seconds, breath_every_s=0).show(0, breath_every_s=4)

    def fall(self, percent, seconds):
        return self.show(seconds, percent=percent).show(0, percent=97)

    def tell(self, kind, then_s=1):
        return self.show(then_s, markers=[kind])

    def watch(self):
        """Start a postictal watch that pages nobody."""
        for ended in False, True:
            assert self.ask(MarkSeizure, bed="7", ended=ended).accepted
        return self

    def times(self, kind):
        """When each page that told of it was sent."""
        return [round(page.at - self.zero_at) for page in self._about(kind)]

    def words(self, kind):
        return self._about(kind)[-1].text(UTC)

    def kinds(self):
        return [str(alarm.kind) for alarm in self.alarms()]

    def sensors(self, bed="7"):
        return next(each.sensors for each in self.status().beds if each.bed == bed)

    def _about(self, kind):
        return [p for p in self.pages if any(a.kind == kind for a in (p.alarm, *p.others))]
