"""The four dashboards as Grafana's JSON."""

import json
from typing import Any

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from emuwatch.grafana import bed_detail, pipeline_health, retrospective, ward_wall
from emuwatch.grafana.freshness import keep_fresh

FOLDER = "emuwatch"
"""Both the folder's title and its uid."""


def dashboards(beds: int | None = None) -> list[dict[str, Any]]:
    """The wall's text is as large as that many `beds` allow."""
    wall = ward_wall.build(beds or ward_wall.USUAL_BEDS)
    built = []
    for board in (wall, bed_detail.build(), retrospective.build(), pipeline_health.build()):
        dashboard = json.loads(JSONEncoder().encode(board.build()))
        for number, panel in enumerate(dashboard["panels"], 1):
            panel["id"] = number
        # The SDK puts these in a menu, and cannot be told not to.
        for control in (*dashboard["links"], *dashboard["annotations"].get("list", [])):
            del control["placement"]
        if dashboard["refresh"]:
            tiles = [panel for panel in dashboard["panels"] if panel["type"] == "stat"]
            keep_fresh(dashboard, dashboard["panels"] if board is wall else tiles)
        built.append(dashboard)
    return built
