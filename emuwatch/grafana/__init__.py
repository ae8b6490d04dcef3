"""Grafana's dashboards, and two ways to get them there."""

import warnings

# The SDK urges its second dashboard model, which only the newest Grafana reads.
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "Prefer using dashboardv2", DeprecationWarning)
    from grafana_foundation_sdk.builders import dashboard, stat  # noqa: F401
