import base64
import json
import shutil
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from breathtalk.catalog.study import open_study
from breathtalk.flows.runtime import webhook

pytestmark = pytest.mark.slow

PASSWORD = f"Basic {base64.b64encode(b'me:secret!').decode()}"


@pytest.fixture
def hook(small, monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.bodies.append(self.rfile.read(int(self.headers["Content-Length"] or 0)).decode())
            server.calls.append((self.command, self.path, self.headers["Authorization"]))
            self.send_response(server.answers.pop(0) if server.answers else 200)
            self.send_header("Location", server.moved_to)
            self.end_headers()

        do_GET = do_POST

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1,localhost")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.bodies, server.calls, server.answers = [], [], []
        server.moved_to = f"http://127.0.0.1:{server.server_port}/new-secret"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        small.set(f'webhook.url = "http://me:secret%21@127.0.0.1:{server.server_port}/secret"')
        yield server
        server.shutdown()


def test_the_webhook_hears_counts_and_no_ids(small, hook, cli, run_in_process):
    small.noon.with_name("empty.csv").touch()
    run_in_process(small.folder)
    assert cli("run", small.folder)[0] == 1
    message = json.loads(hook.bodies[0])
    assert (message["status"], message["failures"]) == ("partly_failed", 1)
    assert (message["sites"][0]["days"], message["sites"][0]["failures"]) == (2, 1)
    assert "007/" not in hook.bodies[0]


def test_it_can_be_kept_for_failures(small, hook, cli):
    small.set('webhook.when = "failure"')
    assert cli("run", small.folder)[0] == 0 and not hook.bodies
    with open_study(small.folder).locked():
        assert cli("run", small.folder)[0] == 2
    assert json.loads(hook.bodies[0])["status"] == "failed"


def test_a_failed_report_is_a_failure(small, hook, cli):
    small.set('webhook.when = "failure"')
    (small.folder / "reports").write_text("in the way")
    assert cli("run", small.folder)[0] == 1
    message = json.loads(hook.bodies[0])
    assert message["status"] == "partly_failed" and "report was not refreshed" in message["text"]


def test_a_site_that_vanishes_is_announced_once(small, hook, cli, without_servers):
    small.set('webhook.when = "failure"')
    shutil.rmtree(small.folder / "raw/main/008")
    for file in (small.morning, small.noon):
        file.unlink()
    small.noon.with_name("notes.pdf").touch()
    for _ in range(2):
        cli("run", small.folder)
    [body] = hook.bodies
    vanished = {"code": "site-vanished", "severity": "warning", "count": 1, "sites": ["main"]}
    assert vanished in json.loads(body)["findings"]


def send(small, text="Done."):
    webhook.post(open_study(small.folder).settings, {"status": "completed", "text": text})


def test_only_a_delivered_post_counts_and_no_secret_is_logged(small, hook, caplog):
    for answers, calls, warned in [
        ([503], 2, False),
        ([429] * 3, 3, True),
        ([404], 1, True),
        ([301], 2, False),
        ([308, 307], 3, False),
        ([301] * 6, 6, True),
        ([302], 1, True),
    ]:
        caplog.clear()
        hook.answers[:], hook.bodies[:], hook.calls[:] = answers, [], []
        send(small)
        assert [json.loads(body)["text"] for body in hook.bodies] == ["Done."] * calls
        assert {(method, password) for method, _, password in hook.calls} == {("POST", PASSWORD)}
        assert ("webhook" in caplog.text) == warned and "secret" not in caplog.text


def test_the_password_does_not_follow_a_move_to_another_host(small, hook):
    hook.answers.append(301)
    hook.moved_to = f"http://localhost:{hook.server_port}/new"
    send(small)
    assert hook.calls == [("POST", "/secret", PASSWORD), ("POST", "/new", None)]


def test_a_bad_address_fails_no_run_and_shows_no_password(small, hook, cli, caplog):
    file = small.folder / "study.toml"
    settings = file.read_text()
    hook.answers.append(404)
    for password in ("secret%21", "secret/1"):
        caplog.clear()
        file.write_text(settings.replace("secret%21", password))
        assert cli("run", small.folder)[0] == 0
        assert "webhook" in caplog.text and "secret" not in caplog.text
    file.write_text(settings.replace("http://", "htp://"))
    status, _, errors = cli("run", small.folder)
    assert status == 2 and "webhook.url" in errors and "secret" not in errors


def test_chat_services_get_their_own_shapes(small, hook):
    file = small.folder / "study.toml"
    settings = file.read_text()
    for service in ("slack", "google-chat", "teams"):
        file.write_text(f'webhook.format = "{service}"\n{settings}')
        send(small, "R&D <1>")
    slack, google_chat, teams = map(json.loads, hook.bodies)
    assert slack == {"text": "R&amp;D &lt;1&gt;"}
    assert google_chat == {"text": "R&D <1>"}
    [attachment] = teams["attachments"]
    assert (teams["type"], attachment["contentType"]) == (
        "message",
        "application/vnd.microsoft.card.adaptive",
    )
    assert attachment["content"]["type"] == "AdaptiveCard"
    assert attachment["content"]["body"][0]["text"] == "R&D <1>"
