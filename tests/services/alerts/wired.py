"""A ward on a fake clock whose pages really go out, by the service's own routes."""

import asyncio

from emuwatch_services.alerts.page_sender import PageSender
from tests.alarms.shift import Shift


class WiredShift(Shift):
    def __init__(self, config):
        super().__init__(config)
        self.sender = PageSender(self.config)
        self.unknown = []

    def restart(self, *arguments, **options):
        super().restart(*arguments, **options)
        self.sender = PageSender(self.config)

    def poll(self, route="r"):
        def take(answer):
            if not self.ward.sent_pages.hear(route, answer, self.now):
                self.unknown.append(answer)
            return True

        asyncio.run(self.sender.two_way[route].poll(take))
        self._act()
        return self

    def _act(self):
        while attempts := self.ward.attempts(self.now):
            for attempt in attempts:
                if attempt.route in self.sender.two_way:
                    self.ward.sent_pages.note(attempt)
                error, advice = asyncio.run(self.sender.make(attempt))
                self.pages += [] if error else [attempt.page]
                self.ward.report(attempt, error, self.now, advice)
        super()._act()
