"""Keeps a panel that shows the present from freezing on its last answer.

A refresh cancels the running query, and a panel that is loading keeps what it had. So a query must
fail before the next refresh. Where nothing can say that it has failed, as when the database hangs
or Grafana is out of reach, the browser itself must drop the old answer.
"""

from typing import Any

_MARGIN_S = 2
"""Of each refresh, for the way to the database and back."""
_REFRESHES_KEPT = 2.5
"""So that one lost answer does not blank the wall."""
_GOOD_UNTIL = "good_until_ms"

# Grafana transforms an answer only once, unless a variable that the transformation names is
# updated. An automatic interval is updated at each refresh, and without asking the server.
_TICK = {
    "type": "interval",
    "name": "tick",
    "query": "1m",
    "auto": True,
    "auto_count": 1,
    "auto_min": "1s",
    "current": {"text": "auto", "value": "$__auto_interval_tick"},
    "refresh": 2,  # with the time range
    "hide": 2,  # wholly
    "skipUrlSync": True,
}
_EXPIRED = {"fieldName": _GOOD_UNTIL, "config": {"id": "lower", "options": {"value": "${__to}"}}}
_DROP_EXPIRED = [
    {
        "id": "filterByValue",
        "options": {"type": "exclude", "match": "any", "filters": [_EXPIRED], "again": "${tick}"},
    },
    {"id": "organize", "options": {"excludeByName": {_GOOD_UNTIL: True}}},
]


def keep_fresh(dashboard: dict[str, Any], present: list[dict[str, Any]]) -> None:
    """`present` are those of the dashboard's panels that show how things stand now."""
    refresh_s = int(dashboard["refresh"].removesuffix("s"))
    # Both this and what it is compared with are by the browser's clock.
    asked_ms = "extract(epoch FROM $__timeTo()::timestamptz) * 1000"
    good_until = f"{asked_ms} + {1000 * _REFRESHES_KEPT * refresh_s:.0f} AS {_GOOD_UNTIL}"
    for panel in present:
        (target,) = panel["targets"]
        target["rawSql"] = (
            f"SET LOCAL statement_timeout = '{refresh_s - _MARGIN_S}s';\n"
            f"SELECT *, {good_until} FROM (\n{target['rawSql']}\n) answer"
        )
        panel["transformations"] = _DROP_EXPIRED
    dashboard["templating"].setdefault("list", []).append(_TICK)
