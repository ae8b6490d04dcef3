"""The four dashboards as Grafana's JSON."""

import json
from typing import Any

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from emuwatch.grafana import bed_detail, pipeline_health, retrospective, ward_wall

FOLDER = "emuwatch"
"""Both the folder's title and its uid."""


def dashboards() -> list[dict[str, Any]]:
    built = []
    for module in (ward_wall, bed_detail, retrospective, pipeline_health):
        dashboard = json.loads(JSONEncoder().encode(module.build().build()))
        for number, panel in enumerate(dashboard["panels"], 1):
            panel["id"] = number
        built.append(dashboard)
    return built
