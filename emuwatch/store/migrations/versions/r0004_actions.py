"""What staff did as typed fields, and a patient's records from before they were admitted.

This is the only code that reads a reply's sentence. Its words are those of releases 0.1.0 and
0.2.0, and must not follow later changes to them.
"""

import json
import re
from pathlib import Path
from typing import Any

from alembic import op
from sqlalchemy import Connection, text

revision = "0004"
down_revision = "0003"

_AT_AN_INSTANT = "vacant @> time"
_FOR_A_MINUTE = "vacant @> tstzrange(minute, minute + interval '1 minute')"
_SIGNAL_VIEWS = {
    "ecg": "vacant @> tstzrange(time, until)",
    **dict.fromkeys(("beats", "quality", "features", "scores"), _AT_AN_INSTANT),
    **dict.fromkeys(("heart_rate_minutes", "quality_minutes", "score_minutes"), _FOR_A_MINUTE),
}

_LIMITS = r"the (?P<preset>.+?) limits(?:, (?:but )?(?P<own_limits>.+?))?\.(?: WARNING: .*)?"
# The reason is in brackets, and may hold brackets and full stops. No advice has a bracket.
_LENGTH = r"(?P<minutes>[\d.e+-]+) min(?: \((?P<reason>.*)\))?[.,].*"
_SENTENCES = {
    "admit": f"Admitted to bed BED with {_LIMITS}",
    "set_limits": f"Bed BED has {_LIMITS}",
    "transfer": r"Transferred from bed BED to bed (?P<to_bed>.+?)\.(?: WARNING: .*)?",
    "pause": rf"Paused bed BED for {_LENGTH}|Bed BED pages again\.",
    "standby": rf"Bed BED is in standby for {_LENGTH}|Bed BED is out of standby.*",
    "recalibrate": r"Bed BED: (?:every detector|(?P<detector>\w+)) learns afresh\.",
    "override_limit": (
        r"Bed BED: (?P<detector>\w+) holds (?P<statistic>.+) to "
        r"(?:its learnt limit|(?P<threshold>[\d.e+-]+))\."
    ),
}
_STATISTICS = {
    "heart-rate surge (bpm)": "surge_bpm",
    "sustained rise (%)": "plateau_percent",
    "convulsive noise (s)": "convulsion_s",
    "CSI, 50 beats": "csi_50",
    "modified CSI, 100 beats": "modified_csi_100",
    "modified CSI \N{MULTIPLICATION SIGN} slope": "modified_csi_slope_100",
    "Hotelling\N{RIGHT SINGLE QUOTATION MARK}s T²": "t2",
    "residual Q": "q",
    "decision value": "decision",
    "self entropy": "self_entropy",
}
_KIND = (
    "asystole|ventricular.(?:fibrillation|tachycardia)|prolonged.seizure|extreme.tachycardia"
    "|bradycardia|seizure.risk|seizure|tachycardia|lead.off|poor.signal|no.data|system"
)
_SWITCHES = {
    "switched off": ("enabled", False),
    "switched on": ("enabled", True),
    "not paged": ("page", False),
    "paged": ("page", True),
    "not for a sudden fall": ("sudden_fall", False),
    "also for a sudden fall": ("sudden_fall", True),
}
_VALUES = {
    "priority": "at {} priority",
    "below_bpm": "below {} bpm",
    "above_bpm": "above {} bpm",
    "beats": "over {} beats",
    "after_s": "after {} s",
    "sustained_s": "if it lasts {} s",
    "page_after_s": "paged after {} s",
    "remind_after_s": "reminder after {} s",
    "group_within_s": "repeats grouped within {} s",
    "postictal_watch_s": "followed by {} s of postictal watch",
    "sensitivity": "sensitivity {}",
    "age_band": "limits of the {} age band",
}
_TYPE_DELIVERIES = """
    UPDATE deliveries SET (occasion, in_summary, error) = (
        SELECT part[1], part[2] IS NOT NULL, part[3] FROM regexp_match(detail,
            '^(raised|escalated|repeated|reminder|test|acknowledged|ended)'
            '(, in a summary)?(?:, (.*))?$'
        ) part
    );
    UPDATE deliveries SET occasion = 'answer', error = substring(detail FROM '^pager: failed, (.*)')
    WHERE starts_with(detail, 'pager: ')
"""


def upgrade() -> None:
    connection = op.get_bind()
    for part in ("tables", "views"):
        script = Path(__file__).with_name(f"r0004_{part}.sql").read_text(encoding="utf-8")
        connection.exec_driver_sql(script.replace("%", "%%"))
    for view, condition in _SIGNAL_VIEWS.items():
        select = connection.scalar(text(f"SELECT pg_get_viewdef('reporting.{view}')"))
        connection.exec_driver_sql(f"""
            CREATE OR REPLACE VIEW reporting.{view} AS {select.removesuffix(";")}
            WHERE NOT EXISTS (
                SELECT FROM vacancies WHERE vacant_stream_id = stream_id AND {condition}
            )
        """)
    connection.exec_driver_sql(_TYPE_DELIVERIES)
    _type_replies(connection)


def _type_replies(connection: Connection) -> None:
    """One that cannot be read keeps only its sentence, and is shown as that."""
    replies = text("SELECT command_id, action, bed, detail FROM replies WHERE accepted")
    for command_id, action, bed, detail in connection.execute(replies).all():
        try:
            fields = _fields(action, bed or "", detail)
        except ValueError:
            continue
        if fields:
            columns = ", ".join(f"{name} = :{name}" for name in fields)
            update = text(f"UPDATE replies SET {columns} WHERE command_id = :command_id")
            connection.execute(update, fields | {"command_id": command_id})


def _fields(action: str, bed: str, detail: str) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    if action in _SENTENCES:
        if not (said := re.fullmatch(_SENTENCES[action].replace("BED", re.escape(bed)), detail)):
            return {}
        fields = said.groupdict()
    if "own_limits" in fields:
        fields["own_limits"] = json.dumps(_own_limits(fields["own_limits"] or ""))
    if "minutes" in fields:
        fields["duration_s"] = 60 * float(fields.pop("minutes") or 0)
    if "statistic" in fields:
        fields["statistic"] = _STATISTICS.get(fields["statistic"], fields["statistic"])
        fields["threshold"] = fields["threshold"] and float(fields["threshold"])
    if warnings := detail.removeprefix(detail.rpartition(")")[0]).split(" WARNING: ")[1:]:
        fields["warnings"] = warnings
    return fields


def _own_limits(words: str) -> dict[str, dict[str, Any]]:
    own: dict[str, dict[str, Any]] = {}
    for setting in filter(None, words.split(", ")):
        if not (said := re.fullmatch(f"({_KIND})[ .](.+)", setting)):
            raise ValueError(setting)
        if not said[2].endswith(("=none", "as in the preset")):
            key, value = _setting(said[2])
            own.setdefault(said[1].replace(" ", "_"), {})[key] = value
    return own


def _setting(words: str) -> tuple[str, Any]:
    """The first release wrote `below_bpm=35`, and the second `below 35 bpm`."""
    if words in _SWITCHES:
        return _SWITCHES[words]
    spellings = [(key, form) for key in _VALUES for form in (_VALUES[key], f"{key}={{}}")]
    for key, form in spellings + [(key, f"{key}={{}}") for key, _ in _SWITCHES.values()]:
        if said := re.fullmatch(form.format(r"([\w.]+)"), words):
            is_json = said[1][0].isdigit() or said[1] in ("true", "false")
            return key, json.loads(said[1]) if is_json else said[1]
    raise ValueError(words)
