"""The files from which Grafana sets itself up when it starts."""

import json
from pathlib import Path

from emuwatch.errors import InputError
from emuwatch.grafana.dashboards import FOLDER, dashboards
from emuwatch.grafana.panels import SOURCE_TYPE, SOURCE_UID

_DATA_SOURCE = f"""\
# Written by `emuwatch grafana write`. Grafana takes the variables from its own environment.
apiVersion: 1
datasources:
  - name: emuwatch
    orgId: {{org}}
    uid: {SOURCE_UID}
    type: {SOURCE_TYPE}
    access: proxy
    url: $EMUWATCH_GRAFANA_DATABASE_HOST
    user: {{role}}
    jsonData:
      database: $EMUWATCH_GRAFANA_DATABASE_NAME
      sslmode: $EMUWATCH_GRAFANA_DATABASE_SSLMODE
      postgresVersion: 1500
      timescaledb: false
      maxOpenConns: 10
    secureJsonData:
      password: $EMUWATCH_GRAFANA_DATABASE_PASSWORD
    editable: false
"""
_PROVIDER = f"""\
# Written by `emuwatch grafana write`.
apiVersion: 1
providers:
  - name: emuwatch
    orgId: {{org}}
    type: file
    folder: {FOLDER}
    folderUid: {FOLDER}
    options:
      path: /etc/grafana/dashboards/emuwatch
"""


def write_files(folder: Path, role: str, org: int, beds: int | None = None) -> list[Path]:
    quoted = json.dumps(role.replace("$", "$$"), ensure_ascii=False)  # or it names a variable
    files = {
        "provisioning/datasources/emuwatch.yaml": _DATA_SOURCE.format(org=org, role=quoted),
        "provisioning/dashboards/emuwatch.yaml": _PROVIDER.format(org=org),
    }
    for dashboard in dashboards(beds):
        content = json.dumps(dashboard, indent=2, ensure_ascii=False)
        files[f"dashboards/{dashboard['uid']}.json"] = f"{content}\n"
    try:
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(content, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    return [folder / name for name in files]
