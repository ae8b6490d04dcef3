import io
from types import SimpleNamespace

import pytest
from rich.console import Console

from emuwatch.messages.envelope import Envelope
from emuwatch.messages.ward import AlarmKind
from emuwatch_services.demo.console import WardConsole
from tests.support.database import alarm


@pytest.mark.parametrize(
    ("kind", "paged", "times"),
    [
        (AlarmKind.SEIZURE_RISK, False, 0),
        (AlarmKind.SEIZURE_RISK, True, 2),
        (AlarmKind.TACHYCARDIA, False, 2),
    ],
)
def test_an_advisory_has_a_line_and_a_place_in_the_table_only_if_it_pages(kind, paged, times):
    raised = alarm(kind=kind, paged=paged)
    observer = SimpleNamespace(status=SimpleNamespace(beds=[], alarms=[raised]))
    console = Console(file=io.StringIO(), width=200)
    board = WardConsole(console, observer, [raised.bed])
    board.show(Envelope(raised))
    console.print(board.table())
    assert console.file.getvalue().count(kind) == times
