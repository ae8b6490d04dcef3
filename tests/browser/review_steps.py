"""What a clinician does on the review pages. Times are aware datetimes."""

import re
from urllib.parse import quote
from zoneinfo import ZoneInfo

from playwright.sync_api import expect

from tests.browser.steps import button
from tests.support.reports import Report


def open_admission(page, admission):
    page.goto(f"{page.url.partition('#')[0]}#/review")
    page.goto(f"{page.url.partition('#')[0]}#/admission?id={quote(admission, safe='')}")
    expect(page.locator(".papers svg").first).to_be_visible()


def type_time(page, name, at):
    """In the ward's time zone, to the second."""
    zone = page.evaluate("import('/static/js/session.js').then((m) => m.session.timezone)")
    text = f"{at.astimezone(ZoneInfo(zone)):%Y-%m-%dT%H:%M:%S}"
    page.locator(f"input[name={name}]").fill(text.removesuffix(":00"))


def time_missed_seizure(page, admission, onset_at, end_at):
    """Go to the time, and add a seizure there."""
    open_admission(page, admission)
    type_time(page, "at", onset_at)
    page.keyboard.press("Enter")
    button(page, "Add missed seizure").click()
    type_time(page, "onset", onset_at)
    type_time(page, "end", end_at)
    button(page, "Save seizure").click()
    expect(page.locator("form.timing")).to_be_hidden()


def seizures_on_page(page, admission):
    """Oldest first, as `(confirmed, detected, duration_s)`. A duration not known is None."""
    open_admission(page, admission)

    def cells(heading):
        return page.locator(f".seizures td[data-heading={heading}]").all_inner_texts()

    rows = zip(cells("Confirmed"), cells("Found"), cells("Lasted"), strict=True)
    return [("Waits" not in by, "Detected" in found, _seconds(long)) for by, found, long in rows]


def seizures_in_report(html):
    """The same, of the confirmed ones, which are all that the report counts."""
    report = Report(html)
    if not report.root.xpath("//h2[.='Confirmed seizures']"):
        return []
    rows = report.table("Confirmed seizures")
    return [(True, row["Seizure alarm"] != "missed", _seconds(row["Lasted"])) for row in rows]


def _seconds(words):
    parts = re.findall(r"(\d+) (h|min|s)", words)
    return (
        sum(int(n) * {"h": 3600, "min": 60, "s": 1}[unit] for n, unit in parts) if parts else None
    )
