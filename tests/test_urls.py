import json
import multiprocessing
import pickle
import re
import sys
import threading
import warnings
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import numpy as np
import pytest
from PIL import Image

from pil_lossless import LpxError, decode, encode, open_array
from pil_lossless.cli import main
from tests.support.images import assert_same_array

VOLUME = np.random.default_rng(0).integers(0, 200, (48, 160, 160), np.uint8)


class Handler(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.server.requests += 1
        if self.server.status != 200:
            self.send_error(self.server.status)
            return b""
        data = self.server.data
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if wanted and self.server.has_ranges:
            self.send_response(206)
            self.send_header("Content-Range", f"bytes {wanted[1]}-{wanted[2]}/{len(data)}")
            data = data[int(wanted[1]) : int(wanted[2]) + 1]
        else:
            self.send_response(200)
        if self.server.tells_size:
            self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        return data

    def do_GET(self):
        data = self.do_HEAD()
        self.server.sent += len(data)
        self.wfile.write(data)

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.status, server.has_ranges, server.tells_size = 200, True, True
        server.requests = server.sent = 0
        server.data = encode(VOLUME, "fast", axes="zyx", keyframes=4, tile=32)
        server.url = f"http://127.0.0.1:{server.server_port}/a.lpx"
        server.handle_error = lambda *_: None  # a client may hang up on a whole file
        thread = threading.Thread(target=server.serve_forever, args=[0.01])
        thread.start()
        yield server
        server.shutdown()
        thread.join()


def test_a_whole_file_comes_once_in_few_requests(server):
    assert_same_array(decode(server.url), VOLUME)
    assert server.requests <= 6  # it has 300 tiles in 12 runs
    assert server.sent < 1.02 * len(server.data)


def test_a_slice_costs_its_run_and_the_next_slice_nothing(server):
    with open_array(server.url) as array:
        assert server.requests == 2  # the size, and the first bytes
        assert_same_array(array[21], VOLUME[21])
        assert_same_array(array[22], VOLUME[22])
        assert server.requests == 4
        assert server.sent < len(server.data) / 10
        assert_same_array(pickle.loads(pickle.dumps(array))[40], VOLUME[40])


def test_a_region_costs_its_tiles(server):
    server.data = encode(picture := VOLUME.reshape(960, 1280), "fast", tile=64)
    assert_same_array(decode(server.url, region=(300, 130, 600, 250)), picture[130:250, 300:600])
    assert server.requests == 4  # one for each row of tiles
    assert server.sent < len(server.data) / 15


def test_reads_in_any_order_give_the_right_bytes(server, monkeypatch):
    monkeypatch.setattr("pil_lossless.container.read.remote._HELD_BYTES", 50_000)
    random = np.random.default_rng(0)
    with open_array(server.url, threads=3) as array:
        for _ in range(25):
            key = tuple(slice(*sorted(random.integers(0, side, 2))) for side in VOLUME.shape)
            assert_same_array(array[key], VOLUME[key])


def test_info_reads_only_headers(server, capsys):
    assert main(["info", server.url, "--json"]) == 0
    (report,) = json.loads(capsys.readouterr().out)
    assert (report["file"], report["shape"]) == (server.url, [48, 160, 160])
    assert server.requests <= 13
    assert server.sent < len(server.data) / 8


def test_verify_and_render(server, capsys, tmp_path):
    assert main(["verify", server.url]) == 0
    assert main(["render", f"{server.url}?key=a/b", str(tmp_path), "--frame", "3"]) == 0
    assert_same_array(np.asarray(Image.open(tmp_path / "a.png")), VOLUME[3])
    server.data = server.data[:-9] + bytes(9)
    assert main(["verify", server.url]) == 1
    assert f"{server.url}: tile 24" in capsys.readouterr().out


@pytest.mark.parametrize(
    "command",
    ["convert URL a.png", "convert a.png URL", "render a.lpx URL", "archive . URL", "list URL"],
)
def test_what_takes_no_url_says_so(command, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="2"):
        main(command.replace("URL", "memory://folder/a.lpx").split())
    assert "memory://folder/a.lpx is a URL" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"status": 404}, "no such file"),
        ({"status": 403}, "Forbidden"),
        ({"has_ranges": False}, "range requests"),
        ({"has_ranges": False, "tells_size": False}, "range requests"),
    ],
)
def test_a_failure_names_the_url_and_its_cause(server, change, message, capsys, tmp_path):
    vars(server).update(change)
    with pytest.raises(OSError, match=f"{server.url}.*{message}") as caught:
        decode(server.url)
    assert not isinstance(caught.value, LpxError)
    for command, *rest in (["info"], ["verify"], ["render", str(tmp_path / "a.png")]):
        assert main([command, server.url, *rest]) == 1
        assert re.search(
            f"(?m)^(lpx: )?{server.url}: (?!cannot read).*{message}", "".join(capsys.readouterr())
        )


def test_a_server_that_fails_later_is_no_damage(server):
    array = open_array(server.url)
    server.status = 503
    with pytest.raises(OSError, match=r"cannot read.*503"):
        array[30]
    server.status = 200
    assert_same_array(array[30], VOLUME[30])


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_process_connects_again(server):
    array = open_array(server.url)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: assert_same_array(array[30], VOLUME[30])
    )
    with warnings.catch_warnings(action="ignore"):  # of forking a process that has threads
        child.start()
    child.join(60)
    assert child.exitcode == 0


def test_other_protocols_and_a_missing_extra(monkeypatch, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.lpx", encode(VOLUME[0], "fast"))
    assert_same_array(decode(f"zip://a.lpx::{tmp_path / 'a.zip'}"), VOLUME[0])
    fsspec.filesystem("memory").pipe("/a.lpx", encode(VOLUME[0], "fast"))
    assert_same_array(decode("memory://a.lpx"), VOLUME[0])
    with pytest.raises(OSError, match="Protocol not known"):
        decode("tpyo://a.lpx")
    monkeypatch.setitem(sys.modules, "fsspec", None)
    with pytest.raises(ImportError, match=r"pil_lossless\[remote\]"):
        decode("memory://a.lpx")
