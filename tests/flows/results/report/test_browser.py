"""Every kind of page, for a study with awkward names."""

import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from urllib.parse import unquote

import pytest

from breathtalk.flows.manage.demo import write_simulated_study
from breathtalk.tasks.simulate import DayPlan

pytestmark = pytest.mark.slow

SITE, PERSON = "St. Mary's & <i>Co", '<img src=x onerror=alert(1)> #1?,%41 "é"'
FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
MORE_FLAGS = "--disable-component-update --disable-sync --enable-logging=stderr --dump-dom"


class Elements(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.found = []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.found.append((tag, dict(attributes)))


@pytest.fixture
def pages(tmp_path, refresh, cli):
    folder = tmp_path / "study"
    plans = [DayPlan(SITE, name, hours=0.3, seed=3, conversation_share=0.5) for name in (PERSON, "index")]
    write_simulated_study(folder, plans, "daily.min_usable_hours = 0.1")
    (folder / f"raw/{SITE}/index/<iframe>.csv").write_text("time,respiration\n<iframe>,1\n")
    refresh(folder)
    assert cli("report", folder, "--participant", PERSON, "--date", "2025-03-04")[0] == 0
    return sorted(folder.glob("reports/**/*.html"))


def test_pages_escape_names_link_only_to_each_other_and_say_simulated(pages):
    linked = set()
    for page in pages:
        assert "Simulated data." in page.read_text() and not re.search(r"\b(nan|None)\b<", page.read_text())
        for tag, attributes in Elements(page.read_text()).found:
            assert tag not in ("img", "iframe", "link") and "src" not in attributes
            if target := attributes.get("href", "").partition("#")[0]:
                linked.add((page.parent / unquote(target)).resolve())
    assert len(pages) == 5 and linked == set(pages)


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
def test_chromium_draws_every_page_without_complaint(pages, tmp_path):
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        "chromium",
        *FLAGS.split(),
        *MORE_FLAGS.split(),
        *as_root,
        f"--user-data-dir={tmp_path / 'home'}",
    ]
    for page in pages:
        shown = subprocess.run(
            [*command, page.as_uri()], capture_output=True, text=True, timeout=120, check=True
        )
        assert ":CONSOLE" not in shown.stderr  # a script's error, a malformed SVG, or something blocked
        classes = [attributes.get("class") for _, attributes in Elements(shown.stdout).found]
        assert "rule" in classes
        if page.stem == "2025-03-04":
            assert classes.count("trace") == 3 and {"episode", "speech"} <= set(classes)
