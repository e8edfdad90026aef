"""The server that the command starts: whom it answers, and what it leaves behind."""

import base64
import http.client
import os
import signal
import socket
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from rpgcm_cvx.app import server as app_server
from rpgcm_cvx.cli import main
from rpgcm_cvx.spec import limits
from tests.app.driving import PATIENCE_SECONDS, ROOT, server, workers_of
from tests.app.installed import answer

OWN = "127.0.0.1:{port}"
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("temporary")


@pytest.fixture(scope="module")
def running(folder):
    environment = os.environ | {"TMPDIR": str(folder), "PYTHONPATH": str(ROOT)}
    with server(ROOT / "examples" / "limited_visits.toml", cwd=folder, env=environment) as (process, address):
        yield process, urlsplit(address).port


@pytest.fixture
def port(running):
    return running[1]


def get(port, path="/", host=OWN, origin=None):
    headers = {"Host": host} | ({} if origin is None else {"Origin": origin})
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE_SECONDS)
    connection.request("GET", path, headers={key: x.format(port=port) for key, x in headers.items()})
    response = connection.getresponse()
    response.text = response.read().decode()
    connection.close()
    return response


def websocket(port, host=OWN, origin=f"http://{OWN}"):
    """The connection always goes to our server. The names are only what its headers say."""
    own = socket.create_connection(("127.0.0.1", port))
    origin = origin and origin.format(port=port)
    return connect(f"ws://{host.format(port=port)}/live", sock=own, origin=origin, max_size=None)


@pytest.mark.parametrize("host", [OWN, "localhost:{port}"])
def test_the_page_may_load_nothing_from_elsewhere(port, host):
    page = get(port, host=host)
    policy = page.getheader("Content-Security-Policy")
    assert page.status == 200 and "Plan a study" in page.text
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy


@pytest.mark.parametrize(
    ("host", "origin"),
    [
        ("other.test:{port}", None),
        ("other.test:{port}", "http://other.test:{port}"),
        ("127.0.0.1.other.test:{port}", f"http://{OWN}"),
        ("127.0.0.1:1", "http://127.0.0.1:1"),
        (OWN, "http://other.test"),
        (OWN, "http://127.0.0.1:1"),
        (OWN, f"https://{OWN}"),
        (OWN, f"http://{OWN}.other.test"),
        (OWN, "null"),
    ],
)
def test_other_hosts_and_origins_are_refused(port, host, origin):
    assert get(port, host=host, origin=origin).status == 403
    with pytest.raises(InvalidStatus, match="403"), websocket(port, host, origin):
        pass


def test_a_websocket_must_name_its_origin(port):
    with pytest.raises(InvalidStatus, match="403"), websocket(port, origin=None):
        pass


@pytest.mark.parametrize("path", ["/server.py", "/static/page.js", "/../server.py", "/%2e%2e/server.py"])
def test_no_address_names_a_file(port, path):
    assert get(port, path).status == 404


@on_linux
def test_it_listens_on_the_loopback_address_only(port):
    rows = [x.split() for table in Path("/proc/net").glob("tcp*") for x in table.read_text().splitlines()]
    listening = [row[1] for row in rows if row[1].endswith(f":{port:04X}") and row[3] == "0A"]
    assert listening == [f"0100007F:{port:04X}"]


def test_a_tab_starts_from_the_named_file_and_no_upload_is_kept(port, folder):
    with websocket(port) as line:
        said = answer(line, kind="update", draft={"start": {"kind": "opening"}})
        assert said["draft"]["texts"]["constraints.max_times"] == "5" and "Proven optimal" in said["brief"]
        draft = {"files": {"pilot": {"name": "recall.csv", "id": "1"}}, "follows": "pilot"}
        assert answer(line, kind="update", draft=draft)["lacks"] == ["1"]
        content = base64.b64encode((ROOT / "examples" / "recall.csv").read_bytes()).decode()
        said = answer(line, kind="update", draft=draft, contents={"1": content})
        assert said["draft"]["texts"]["times"] == "0, 1, 3, 6, 12"
        assert list(folder.iterdir()) == []


@pytest.mark.parametrize("text", ["", "[]", "{}", "[" * 100_000, b"\0"], ids=lambda text: repr(text)[:8])
def test_what_is_no_request_ends_only_its_own_connection(port, text):
    with websocket(port) as line, pytest.raises(ConnectionClosed, match="1003"):
        line.send(text)
        line.recv(PATIENCE_SECONDS)
    assert get(port).status == 200


def test_tabs_are_limited(port):
    with ExitStack() as stack, pytest.raises(ConnectionClosed, match="1013"):
        lines = [stack.enter_context(websocket(port)) for _ in range(limits.PAGE_TABS + 1)]
        lines[-1].recv(PATIENCE_SECONDS)


def test_a_taken_port_and_a_bad_file_are_explained(port, tmp_path, capsys):
    assert main(["app", "--no-browser", "--port", str(port)]) == 2
    assert f"{port} cannot be used" in capsys.readouterr().err
    (tmp_path / "bad.toml").write_text("times = [0, 1\n")
    assert main(["app", "--no-browser", str(tmp_path / "bad.toml")]) == 2
    assert "not valid TOML" in capsys.readouterr().err


def test_the_page_comes_back_to_its_address_if_it_can(port, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as free:
        usual = free.getsockname()[1]
    for ports in ([usual, port], [port, usual]):
        monkeypatch.setattr(app_server, "USUAL_PORTS", ports)
        with app_server._listener(None) as listener:
            assert listener.getsockname()[1] == usual


@on_linux
def test_a_lost_worker_is_replaced_and_ctrl_c_leaves_nothing(running):
    """The last test of this server."""
    process, port = running
    with websocket(port) as line:
        draft = answer(line, kind="update", draft={"start": {"kind": "recipe"}})["draft"]
        # The spare one is the youngest.
        deadline = time.monotonic() + PATIENCE_SECONDS
        while len(workers_of(process)) != 2 and time.monotonic() < deadline:
            time.sleep(0.01)
        os.kill(workers_of(process)[0], signal.SIGKILL)
        assert "ended unexpectedly" in answer(line, kind="update", draft=draft)["failure"]["text"]
        assert "55, 23, 11" in answer(line, kind="update", draft=draft)["brief"]
        workers = workers_of(process)
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE_SECONDS) == 0
    assert process.stderr.read() == "The page is at this address. Ctrl-C ends it.\n"
    assert workers and not any(Path(f"/proc/{worker}").exists() for worker in workers)
