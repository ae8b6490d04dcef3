import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

from emuwatch_services.demo.pager import LocalPager

_FLAGS = ["--disable-gpu", "--disable-quic", "--autoplay-policy=document-user-activation-required"]
_COUNT_TONES = """
    window.tones = [];
    const start = OscillatorNode.prototype.start;
    OscillatorNode.prototype.start = function (at) {
        if (this.context.state === "running") window.tones.push(this.frequency.value);
        start.call(this, at);
    };
"""


class Demo:
    """The real `emuwatch demo`."""

    def __init__(self, process, pager):
        self._process, self.pager = psutil.Process(process.pid), pager
        said = []
        for line in process.stdout:
            said.append(line)
            if found := re.search(r"^Station\s+(\S+)\nDatabase\s+(\S+)", "".join(said), re.M):
                self.link, self.database = found.groups()
                self.url = self.link.partition("#")[0]
                return
        pytest.fail(f"the demo printed no link:\n{''.join(said)}")

    @contextmanager
    def frozen(self, program):
        """Stop a service, the broker or the database dead, as a cut cable would."""
        children = self._process.children()
        (child,) = (c for c in children if program in (c.name(), c.cmdline()[-1]))
        family = [child, *child.children()]
        for each in family:
            each.suspend()
        try:
            yield
        finally:
            for each in family:
                each.resume()


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "these tests need `chromium` on PATH"
    expect.set_options(timeout=20_000)
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=_FLAGS)
        yield launched
        launched.close()


@pytest.fixture(scope="module")
def pager():
    with LocalPager() as listening:
        yield listening


@pytest.fixture(scope="module")
def demo_options(pager):
    return ["--pager-url", pager.url]


@pytest.fixture(scope="module")
def demo(browser, pager, demo_options):
    command = [sys.executable, "-u", "-m", "emuwatch", "demo", *demo_options]
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, **output) as process:
        try:
            yield Demo(process, pager)
        finally:
            process.terminate()
            print(process.communicate(timeout=90)[0])


@pytest.fixture
def screen(browser):
    """Opens screens, each with its own cookies. A script error or policy breach fails the test."""
    contexts, errors = [], []

    def open_screen(address, width=1440, height=900):
        # The browser's zone is not the ward's, which is the one that must be shown.
        context = browser.new_context(
            viewport={"width": width, "height": height}, timezone_id="Asia/Kathmandu"
        )
        contexts.append(context)
        context.add_init_script(_COUNT_TONES)
        page = context.new_page()
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.on(
            "console", lambda said: "Content Security" in said.text and errors.append(said.text)
        )
        page.goto(address)
        return page

    yield open_screen
    for context in contexts:
        context.close()
    assert errors == []


@pytest.fixture
def page(demo, screen):
    """A screen that followed the demo's link and is live."""
    opened = screen(demo.link)
    expect(opened.locator(".status .long")).to_have_text("Live · 4 watched", timeout=90_000)
    return opened
