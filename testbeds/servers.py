"""Real dask processes, a faulty S3 server and a small mesh, for trials of clusters on this machine."""

import itertools
import json
import logging
import os
import random
import re
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

LOOPBACK = "127.0.0.1"
BUCKET = "scans"

_ROOT = Path(__file__).resolve().parents[1]
_SEARCH_PATH = os.pathsep.join(str(_ROOT / folder) for folder in ("", "tests"))


def wait_until(condition: Callable[[], object], seconds: float = 120, pause: float = 0.01) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("gave up waiting")
        time.sleep(pause)


def environment(**changes: str) -> dict[str, str]:
    """For a process that runs this checkout's code."""
    return {**os.environ, "PYTHONPATH": _SEARCH_PATH, **changes}


def write_folded_sheet(path: Path) -> Path:
    """An OBJ with colours at its vertices. At h = 1 its halves nearly touch, so they are cut into sheets."""
    dice, length, width = random.Random(0), 25, 7
    with path.open("w") as file:
        for along, across in itertools.product(range(length), range(width)):
            from_fold = along - length // 2
            position = abs(from_fold) + 0.2 * across, across + 0.1 * abs(from_fold), 0.08 * from_fold
            print("v", *position, *(round(dice.random(), 3) for _ in "rgb"), file=file)
        for along, across in itertools.product(range(length - 1), range(width - 1)):
            first = along * width + across + 1
            print("f", first, first + width, first + width + 1, first + 1, file=file)
    return path


class Cluster:
    """A `dask scheduler` and its `dask worker` processes."""

    def __init__(self, folder: Path, host: str = LOOPBACK) -> None:
        self.file, self._host = folder / "scheduler.json", host
        self.workers: list[subprocess.Popen[str]] = []
        self.start_scheduler()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in (*self.workers, self.scheduler):
            process.kill()
            process.wait()

    @property
    def address(self) -> str:
        return json.loads(self.file.read_text())["address"]

    def start_scheduler(self, port: int = 0) -> None:
        self.file.unlink(missing_ok=True)
        flags = ("--host", self._host, "--port", port, "--scheduler-file", self.file)
        self.scheduler = _start(_dask_command("scheduler", *flags))
        wait_until(lambda: self.file.exists() and self.file.read_text().rstrip().endswith("}"))

    def add_worker(
        self, *, threads: int = 1, host: str = LOOPBACK, wrapper: Sequence[object] = (), **options: Any
    ) -> subprocess.Popen[str]:
        """`wrapper` is a command that runs the worker's own, and `options` go to Popen."""
        self.workers.append(_start(worker_command(self.address, threads, host, wrapper), **options))
        return self.workers[-1]

    @contextmanager
    def client(self, workers: int = 0) -> Iterator[Any]:
        import distributed

        client = distributed.Client(self.address, timeout=60)
        try:
            wait_until(lambda: len(client.nthreads()) >= workers)
            yield client
        finally:
            client.close()


def worker_command(
    scheduler: str, threads: int, host: str = LOOPBACK, wrapper: Sequence[object] = ()
) -> list[str]:
    flags = ("--host", host, "--nthreads", threads, "--memory-limit", f"{2 * threads}GiB", "--no-nanny")
    return [*map(str, wrapper), *_dask_command("worker", scheduler, *flags)]


def _dask_command(*words: object) -> list[str]:
    quiet = ("--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0")
    return [sys.executable, "-m", "dask", *map(str, words), *quiet]


def _start(command: list[str], **options: Any) -> subprocess.Popen[str]:
    return subprocess.Popen(
        command, text=True, **{"env": environment(), "stderr": subprocess.DEVNULL} | options
    )


class S3:
    """moto's S3 with one bucket. `fault(method, path)` gives each request one of `FAULTS`, "403" or None.

    The `conditions` of puts are "obeyed", "ignored" or "refused". If `removes_in_bulk` is false, such a
    removal succeeds as a request, and fails for each key.
    """

    FAULTS = ("500", "503", "cut before", "cut after", "cut midway")

    def __init__(self, host: str = LOOPBACK) -> None:
        from moto.server import create_backend_app
        from werkzeug.serving import make_server

        logging.getLogger("werkzeug").setLevel(logging.CRITICAL)
        self.fault: Callable[[str, str], str | None] = lambda method, path: None
        self.faults_made = 0
        self.conditions = "obeyed"
        self.removes_in_bulk = True
        self.clients: set[str] = set()
        self._moto, self._turn = create_backend_app("s3"), threading.Lock()
        self._server = make_server(host, 0, self._serve, threaded=True)
        self.environment = {
            "AWS_ENDPOINT_URL": f"http://{host}:{self._server.server_port}",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
            "NO_PROXY": host,
        }

    def __enter__(self) -> Self:
        import s3fs

        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        self._before = {name: os.environ.get(name) for name in self.environment}
        os.environ.update(self.environment)
        s3fs.S3FileSystem.clear_instance_cache()
        self.files = s3fs.S3FileSystem(use_listings_cache=False)
        if not self.files.exists(BUCKET):
            self.files.mkdir(BUCKET)
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()
        for name, value in self._before.items():
            os.environ.pop(name) if value is None else os.environ.update({name: value})

    def _serve(self, request: dict[str, Any], respond: Callable[..., Any]) -> Iterable[bytes]:
        from werkzeug.wrappers import Request, Response

        self.clients.add(request["REMOTE_ADDR"])
        fault = self.fault(request["REQUEST_METHOD"], request["PATH_INFO"])
        if self.conditions != "obeyed" and request.pop("HTTP_IF_NONE_MATCH", None):
            fault = "501" if self.conditions == "refused" else fault
        self.faults_made += fault is not None
        if not self.removes_in_bulk and request["QUERY_STRING"].startswith("delete"):
            keys = re.findall("<Key>(.*?)</Key>", Request(request).get_data(as_text=True))
            errors = (f"<Error><Key>{key}</Key><Code>InternalError</Code></Error>" for key in keys)
            yield from Response(f"<DeleteResult>{''.join(errors)}</DeleteResult>")(request, respond)
            return
        if fault in _ERROR_CODES:
            Request(request).get_data()
            text = (
                f"<Error><Code>{_ERROR_CODES[fault]}</Code><Message>{_ERROR_CODES[fault]}</Message></Error>"
            )
            yield from Response(text, int(fault), content_type="application/xml")(request, respond)
            return
        if fault != "cut before":
            with self._turn:  # moto is not safe among threads.
                body = b"".join(self._moto(request, respond))
            if fault != "cut after":
                yield body if fault is None else body[: len(body) // 2]
        if fault is not None:
            with suppress(OSError):
                request["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
            raise ConnectionResetError


_ERROR_CODES = {
    "403": "AccessDenied",
    "500": "InternalError",
    "501": "NotImplemented",
    "503": "ServiceUnavailable",
}
