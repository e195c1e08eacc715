"""Every kind of page, for a study with awkward names and many faults, in real browsers at three widths."""

import json
import os
import queue
import re
import shlex
import shutil
import signal
import subprocess
import threading
from datetime import datetime, timedelta
from functools import partial
from html.parser import HTMLParser
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote, unquote

import pandas as pd
import pytest

from breathtalk.catalog.study import open_study
from breathtalk.flows.manage.demo import write_simulated_study
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.results.cohort import Cohort
from breathtalk.flows.results.report.refresh import participant_report
from breathtalk.tasks.simulate import DayPlan

pytestmark = pytest.mark.slow

SITE, PERSON = "St. Mary's & <i>Co", '<img src=x onerror=alert(1)> #1?,%41 "é"'
MARCH, JULY = datetime(2025, 3, 4, 8), datetime(2025, 7, 8, 8)
WIDTHS = {"phone": (360, "screen"), "laptop": (1280, "screen"), "A4": (718, "print")}  # less 10 mm margins
KEYS = ["n", "+", "-", "-", "+", "p", "ArrowRight", "ArrowLeft"]
UNREADABLE = """<div class="card" style="width:200px;overflow:auto">
<p style="width:900px;text-align:right">far</p>
<svg viewBox="0 0 1120 100"><text y="20">tiny</text></svg>
<svg><text y="20">one</text><text y="20">two</text></svg>
<ul><li hidden>folded</li></ul></div>"""


@pytest.fixture(scope="module")
def study(tmp_path_factory, run_in_process):
    folder = tmp_path_factory.mktemp("pages") / "study"
    plans = [DayPlan(SITE, PERSON, MARCH, hours=0.6, seed=3, conversation_share=0.5)]
    people = ["participant,visit,first_day,last_day,arm", "absent,baseline,2025-03-01,,control"]
    for number, name in enumerate(["index", "b", "c", "d", "e"]):
        for visit, start in {"baseline": MARCH, "follow-up": JULY}.items():
            plans.append(DayPlan("north", name, start, hours=0.15, seed=len(plans), conversation_share=0.5))
            arm = ["control", "coached"][number % 2]
            people.append(f"{name},{visit},{start:%F},{start + timedelta(25):%F},{arm}")
    plans += [DayPlan("north", "b", MARCH + timedelta(days), hours=0.1, seed=days) for days in (20, 40)]
    write_simulated_study(folder, plans, "daily.min_usable_hours = 0.05")
    (folder / "participants.csv").write_text("\n".join(people))
    (folder / "excluded_days.csv").write_text("participant,date\nb,2025-03-24\nb,never\n")
    (folder / f"raw/{SITE}/{PERSON}/<iframe>.csv").write_text("time,respiration\n<iframe>,1\n")
    for number in range(6):
        (folder / f"raw/north/index/a_long_name_for_a_broken_file_{number}.csv").write_text(
            "time,respiration\n\x02\x03,1\n"
        )
    run_in_process(folder)
    participant_report(Plan(open_study(folder)), PERSON, None, MARCH.date())
    return folder


class Elements(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.found = []
        self.feed(page.read_text())

    def handle_starttag(self, tag, attributes):
        self.found.append((tag, dict(attributes)))


def test_pages_escape_names_hide_the_machine_and_link_only_to_places_in_each_other(study):
    pages = {page: Elements(page).found for page in study.glob("reports/**/*.html")}
    linked = set()
    for page, elements in pages.items():
        html = page.read_text()
        assert "Simulated data." in html and not re.search(r"\b(nan|None)\b<", html)
        assert str(study) not in html and "\\x02" not in html
        assert "`" not in re.sub("<script.*?</script>", "", html, flags=re.DOTALL)
        for tag, attributes in elements:
            assert tag not in ("img", "iframe", "link") and "src" not in attributes
            if "href" in attributes:
                target, _, anchor = attributes["href"].partition("#")
                linked.add(place := (page.parent / unquote(target)).resolve() if target else page)
                assert not anchor or anchor in {each.get("id") for _, each in pages[place]}, anchor
    assert len(pages) == 11 and linked == set(pages)


def test_every_finding_is_listed_and_links_to_its_subject(study):
    html, findings = (
        (study / "reports/findings.html").read_text(),
        pd.read_parquet(study / "tables/findings.parquet"),
    )
    for finding in findings.itertuples():
        has_subject = any(pd.notna(each) for each in (finding.site, finding.participant, finding.path))
        assert f'<li id="{finding.finding_id}">{"<a href" if has_subject else ""}' in html
    assert html.count('href="findings.html#file-') == findings.path.str.startswith("raw/").sum() >= 7


def test_the_results_are_those_of_summary_by_site_arm_and_visit(study):
    table = re.search('id="results".*?</table>', (study / "reports/index.html").read_text(), re.DOTALL)[0]
    shown = dict(re.findall(r"<tr><th>([^<]*)</th><td.*?<b>(.*?)</b>", table, re.DOTALL))
    for by, name in {"site": "Site north", "arm": "Arm control", "visit": "Visit follow-up"}.items():
        rows = Cohort(open_study(study)).estimates([by]).query("measure == 'conversation_percent'")
        assert shown[name] == f"{rows.set_index(by)['mean'][name.split()[1]]:.1f}"
    assert "Arm coached, visit baseline" in shown


def test_every_visit_is_in_the_grid_and_days_that_are_left_out_look_so(study):
    grid = (study / "reports/sites/north.html").read_text()
    cells = dict(re.findall(r'north/b/index.html#([\d-]+)" class="([^"]*)"', grid))
    assert cells == {"2025-03-04": "", "2025-03-24": "left-out", "2025-04-13": "left-out", "2025-07-08": ""}
    page = (study / "reports/participants/north/b/index.html").read_text()
    assert re.findall("Not analysed: ([^<]*)", page) == ["an excluded day", "outside the study window"]
    assert "4 valid, 2 analysed" in page and "belt, follow-up" in page


def chromium(profile, port):
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --enable-logging=stderr"
    flags += " --no-sandbox" * (os.geteuid() == 0)
    return ["chromium", *flags.split(), f"--user-data-dir={profile}", f"--proxy-server=127.0.0.1:{port}"]


def firefox(profile, port):
    settings = {
        "network.proxy.type": 1,
        "network.proxy.failover_direct": False,
        "network.proxy.allow_bypass": False,
    }
    for kind in ("http", "ssl"):
        settings |= {f"network.proxy.{kind}": "127.0.0.1", f"network.proxy.{kind}_port": port}
    lines = [f'user_pref("{name}", {json.dumps(value)});' for name, value in settings.items()]
    (profile / "user.js").write_text("\n".join(lines))
    return ["firefox-esr", "--headless", "--no-remote", "--profile", profile]


def audited(folder, browser, profile):
    """Have a browser run audit.js. The server is also its proxy, so its own calls home end there."""
    found = queue.Queue()

    class Handler(SimpleHTTPRequestHandler):
        def do_POST(self):
            if self.path == "/found":
                found.put(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_error(404)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        command = [*browser(profile, server.server_port), f"http://127.0.0.1:{server.server_port}/audit.html"]
        if not shutil.which(command[0]):
            pytest.skip(f"{command[0]} is not on PATH")
        with (profile / "log").open("w") as log:
            process = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)
        try:
            return found.get(timeout=300)
        finally:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            server.shutdown()


@pytest.mark.parametrize("browser", [chromium, firefox])
def test_nothing_is_cut_off_or_unreadable_and_the_controls_work(study, tmp_path, browser):
    folder = shutil.copytree(study / "reports", tmp_path / "served")
    (folder / "unreadable.html").write_text(UNREADABLE)
    pages = [quote(page.relative_to(folder).as_posix()) for page in sorted(folder.rglob("*.html"))]
    (folder / "task.json").write_text(json.dumps({"pages": pages, "widths": WIDTHS, "keys": KEYS}))
    shutil.copy(Path(__file__).with_name("audit.js"), folder)
    (folder / "audit.html").write_text('<!DOCTYPE html><body><script src="audit.js"></script>')
    (tmp_path / "profile").mkdir()

    found = audited(folder, browser, tmp_path / "profile")

    assert "error" not in found, found["error"]
    assert ":CONSOLE" not in (tmp_path / "profile/log").read_text()  # a script's error, or something blocked
    of_bad_page = " ".join(found["faults"]["unreadable.html A4"])
    assert all(
        words in of_bad_page for words in ("cut off: far", "high: tiny", "two lies on", "printed: folded")
    )
    assert {page: own for page, own in found["faults"].items() if own and "unreadable" not in page} == {}

    episodes = pd.read_parquet(study / "tables/episodes.parquet").query("participant == @PERSON")
    first, second = (episodes.start_time[:2] - pd.Timestamp(MARCH, tz="UTC")).dt.total_seconds()
    *zoomed, back, later, earlier = found["views"]
    assert found["traces"] == 3 and [end - start for start, end in zoomed] == [360, 90, 360, 1800, 360]
    assert all(start <= second <= end for start, end in zoomed) and zoomed[0] == zoomed[-1]
    assert back[0] <= first <= back[1] and later[0] == back[1] and earlier == back
    command = ["breathtalk", "report", ".", "--site=north", "--participant=b", "--date", "2025-03-04"]
    assert command in map(shlex.split, found["copied"])
