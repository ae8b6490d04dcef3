"""The parts that the dashboards are made of, in one style."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from grafana_foundation_sdk.builders import common, dashboard, stat, statetimeline, trend
from grafana_foundation_sdk.builders import table as tables
from grafana_foundation_sdk.builders import timeseries as series
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models import common as shared
from grafana_foundation_sdk.models import dashboard as model

from emuwatch.messages.channels import ChannelName
from emuwatch.messages.kinds import Concern, kinds_about

SOURCE_UID = "emuwatch"
SOURCE_TYPE = "grafana-postgresql-datasource"
_SOURCE = shared.DataSourceRef(SOURCE_TYPE, SOURCE_UID)

RED, AMBER, CYAN, VIOLET, CALM, GREY = (
    "#c4162a", "#b86e00", "#1f78a8", "#8f3bb8", "#24553f", "#3d424d"
)  # fmt: skip
"""The three alarm priorities; then not watched, watched and nothing to watch."""

Colours = Mapping[str, str]
"""By a pattern that matches the whole text. The words say the same without the colour."""

STEP = "$__timeGroupAlias(time, $__interval, NULL)"
"""Grafana fills the steps that have no row with NULL, which breaks the line."""
MARK = "CASE WHEN origin <> 'live' THEN ' [' || upper(origin) || ']' ELSE '' END"
"""Follows a bed's name, unless its signal is live."""
_ADVISORIES = ",".join(kinds_about(Concern.ADVISORY))
INSISTS = f"(paged OR kind <> ALL ('{{{_ADVISORIES}}}'))"
"""Every alarm but an advisory that paged nobody."""
WOULD_BE = "(paged AND shadow AND delivered_at IS NULL)"
"""An alarm that would have paged, but for shadow mode."""
READ = [name for name in ChannelName if name.declared.reading]
"""The channels from which something is read each second."""
BED_ORDER = r"substring(bed FROM '^\D*'), substring(bed FROM '\d+')::numeric, bed"
BAND_HEIGHT = 3
NOT_CURRENT = "NO CURRENT DATA"
"""What a panel of the present says when its query has failed or its answer has expired."""


def chosen(variable: str) -> str:
    """SQL for a variable's value as text. Grafana's `sqlstring` would let a macro through."""
    return f"reporting.percent_decode('${{{variable}:percentencode}}')"


def words(column: str) -> str:
    return f"upper(replace({column}, '_', ' '))"


@dataclass
class _Sql(Dataquery, Builder[Dataquery]):
    """The SDK has no builder for PostgreSQL's queries."""

    sql: str
    shape: str = "table"

    def build(self) -> Dataquery:
        return self

    def to_json(self) -> dict[str, object]:
        return {
            "refId": "A",
            "datasource": _SOURCE,
            "editorMode": "code",
            "rawQuery": True,
            "format": self.shape,
            "rawSql": _tidy(self.sql),
        }


def board(
    name: str, title: str, description: str, span: str, refresh: str, *, band_width: int = 24
) -> dashboard.Dashboard:
    others = dashboard.DashboardLink("emuwatch").type(model.DashboardLinkType.DASHBOARDS)
    return (
        dashboard.Dashboard(title)
        .uid(f"emuwatch-{name}")
        .description(f"{description} Research software, not a certified medical device.")
        .tags(["emuwatch"])
        .readonly()
        .time(f"now-{span}", "now")
        .refresh(refresh)
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(others.tags(["emuwatch"]))
        .with_panel(_mode().span(band_width).height(BAND_HEIGHT))
    )


def _mode() -> stat.Panel:
    sql = f"""
        SELECT CASE
            WHEN count(*) = 0 THEN 'NO DATA'
            WHEN bool_and(shadow) THEN 'SHADOW MODE: NO NURSE IS PAGED'
            WHEN sum(length(bed || ', ')) FILTER (WHERE shadow) > 60
                THEN 'SHADOW MODE: NO NURSE IS PAGED FOR '
                || count(*) FILTER (WHERE shadow) || ' BEDS'
            WHEN bool_or(shadow) THEN 'SHADOW MODE: NO NURSE IS PAGED FOR BED '
                || string_agg(bed, ', ' ORDER BY {BED_ORDER}) FILTER (WHERE shadow)
            ELSE 'No bed is in shadow mode'
        END AS status
        FROM reporting.ward
    """
    return band("Shadow mode", sql, {"No bed .*": GREY}, 22)


def variable(name: str, label: str, sql: str) -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable(name)
        .label(label)
        .datasource(_SOURCE)
        .query(_tidy(sql))
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .allow_custom_value(False)
    )


def alarm_marks(name: str, colour: str, condition: str) -> dashboard.AnnotationQuery:
    """Grafana shows an annotation's text as HTML, so the typed parts of it are escaped."""
    sql = f"""
        SELECT raised_at AS time,
            coalesce(ended_at, CASE WHEN open THEN greatest(now(), raised_at) END, raised_at)
                AS timeend,
            replace(replace(
                {words("kind")} || coalesce(', bed ' || bed, '') || {MARK}
                    || CASE WHEN shadow THEN ' [SHADOW]' ELSE '' END || ': ' || reason,
                '&', '&amp;'), '<', '&lt;') AS text,
            concat_ws(',', kind, priority, origin) AS tags
        FROM reporting.alarms
        WHERE raised_at <= $__timeTo() AND (open OR coalesce(ended_at, raised_at) >= $__timeFrom())
            AND {condition}
        ORDER BY raised_at
    """
    return _marks(name, colour, sql)


def shadow_marks(condition: str = "true") -> dashboard.AnnotationQuery:
    """When any of some beds was in shadow."""
    sql = f"""
        SELECT lower(span) AS time, upper(span) AS timeend, 'SHADOW MODE' AS text
        FROM unnest((
            SELECT range_agg(tstzrange(from_at, until_at)) FROM reporting.shadow
            WHERE from_at <= $__timeTo() AND until_at >= $__timeFrom() AND {condition}
        )) span
    """
    return _marks("In shadow", VIOLET, sql)


def _marks(name: str, colour: str, sql: str) -> dashboard.AnnotationQuery:
    query = dashboard.AnnotationQuery().name(name).datasource(_SOURCE).target(_Sql(sql))
    return query.enable(True).icon_color(colour)


def tiles(title: str, sql: str, colours: Colours) -> stat.Panel:
    """A tile for each row, which shows its `status` under its `name`."""
    rows = common.ReduceDataOptions().values(True).limit(2000).fields("/^status$/").calcs([])
    return (
        stat.Panel()
        .title(title)
        .datasource(_SOURCE)
        .with_target(_Sql(sql))
        .reduce_options(rows)
        .text_mode(shared.BigValueTextMode.VALUE_AND_NAME)
        .color_mode(shared.BigValueColorMode.BACKGROUND_SOLID)
        .graph_mode(shared.BigValueGraphMode.NONE)
        .justify_mode(shared.BigValueJustifyMode.CENTER)
        .wide_layout(False)
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.THRESHOLDS))
        .thresholds(_otherwise(VIOLET))
        .mappings(_mappings(colours))
        .no_value(NOT_CURRENT)
    )


def band(title: str, sql: str, colours: Colours, size_px: int) -> stat.Panel:
    """One `status` alone."""
    size = common.VizTextDisplayOptions().value_size(size_px)
    return tiles(title, sql, colours).text_mode(shared.BigValueTextMode.VALUE).text(size)


def table(
    title: str,
    sql: str,
    *,
    colours: Mapping[str, Colours] | None = None,
    links: Mapping[str, Mapping[str, str]] | None = None,
    hidden: Sequence[str] = (),
    empty: str = "—",
) -> tables.Panel:
    """`colours` and `links` go by the name of the column. A link is a title and an address."""
    panel = tables.Panel().title(title).datasource(_SOURCE).with_target(_Sql(sql)).no_value(empty)
    panel.filterable(True).min_width(90).thresholds(_otherwise("transparent"))
    setting = model.DynamicConfigValue
    if empty != "—":  # or each empty cell would say it too
        panel.override_by_regexp("/.*/", [setting("noValue", "—")])
    for column, patterns in (colours or {}).items():
        background = setting("custom.cellOptions", {"type": "color-background", "mode": "basic"})
        panel.override_by_name(column, [background, setting("mappings", _mappings(patterns))])
    for column, urls in (links or {}).items():
        offered = [{"title": name, "url": url} for name, url in urls.items()]
        panel.override_by_name(column, [setting("links", offered)])
    for column in hidden:
        hide = [setting(key, True) for key in ("custom.hidden", "custom.hideFrom.viz")]  # old, new
        panel.override_by_name(column, [*hide, setting("unit", "string")])
    return panel


def graph(title: str, sql: str, unit: str, *, least_step: str = "5s") -> series.Panel:
    return (
        series.Panel()
        .title(title)
        .datasource(_SOURCE)
        .with_target(_Sql(sql, "time_series"))
        .interval(least_step)
        .axis_label(unit)
        .span_nulls(False)
        .no_value("NO DATA")
        .legend(_legend())
        .tooltip(common.VizTooltipOptions().mode(shared.TooltipDisplayMode.MULTI))
        .height(8)
    )


def trace(title: str, sql: str, unit: str) -> trend.Panel:
    """Its axis is the column `At`, in Unix milliseconds, whatever the dashboard's range is."""
    setting = model.DynamicConfigValue
    clock = [setting("unit", "time:HH:mm:ss.S"), setting("custom.axisLabel", "")]
    dot = [
        setting("color", {"mode": "fixed", "fixedColor": RED}),
        setting("custom.drawStyle", "points"),
        setting("custom.pointSize", 12),
    ]
    return (
        trend.Panel()
        .title(title)
        .datasource(_SOURCE)
        .with_target(_Sql(sql))
        .x_field("At")
        .color_scheme(
            dashboard.FieldColor().mode(model.FieldColorModeId.FIXED).fixed_color("green")
        )
        .line_width(1)
        .axis_label(unit)
        .span_nulls(False)
        .override_by_name("At", clock)
        .override_by_name("Alarm raised", dot)
        .legend(_legend())
        .tooltip(common.VizTooltipOptions().mode(shared.TooltipDisplayMode.SINGLE))
        .height(8)
    )


def _legend() -> common.VizLegendOptions:
    return (
        common.VizLegendOptions()
        .show_legend(True)
        .display_mode(shared.LegendDisplayMode.LIST)
        .placement(shared.LegendPlacement.BOTTOM)
    )


def channel_graph(title: str, sql: str, unit: str, *, least_step: str = "5s") -> series.Panel:
    """Of a sensor that many beds do not have."""
    return graph(title, sql, unit, least_step=least_step).no_value("NOT WATCHED")


def dashed(panel: series.Panel, *names: str) -> series.Panel:
    style = model.DynamicConfigValue("custom.lineStyle", {"fill": "dash", "dash": [10, 10]})
    for name in names:
        panel.override_by_name(name, [style])
    return panel


def timeline(title: str, sql: str, colours: Colours) -> statetimeline.Panel:
    return (
        statetimeline.Panel()
        .title(title)
        .datasource(_SOURCE)
        .with_target(_Sql(sql))
        .interval("5s")
        .merge_values(True)
        .show_value(shared.VisibilityMode.AUTO)
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.FIXED).fixed_color(GREY))
        .mappings(_mappings(colours))
    )


def _mappings(colours: Colours) -> list[model.ValueMapping]:
    """Grafana puts ^ and $ around a pattern, so alternatives need their brackets."""
    return [
        model.RegexMap(
            model.DashboardRegexMapOptions(
                f"({pattern})", model.ValueMappingResult(color=colour, index=n)
            )
        )
        for n, (pattern, colour) in enumerate(colours.items())
    ]


def _otherwise(colour: str) -> dashboard.ThresholdsConfig:
    steps = [model.Threshold(None, colour)]
    return dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps)


def _tidy(sql: str) -> str:
    return textwrap.dedent(sql).strip()
