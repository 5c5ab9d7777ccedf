"""Stores on a real S3 server, with the real deadlines."""

import os
import signal
import subprocess
import sys
import time

import pytest

import chunkcpm as cpm
from chunkcpm.storage import lock
from chunkcpm.storage.folder import Folder
from chunkcpm.storage.s3 import S3Folder
from chunkcpm.storage.store import Store
from testbeds.real_servers import Host, SeaweedFS, lacking
from testbeds.servers import BUCKET, wait_until

pytest.importorskip("s3fs")
pytestmark = pytest.mark.skipif(bool(reason := lacking(*SeaweedFS.PROGRAMS)), reason=str(reason))

PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.PIPE}


@pytest.fixture(scope="module")
def host():
    with Host() as host:
        yield host


@pytest.fixture(scope="module")
def server(host, tmp_path_factory):
    with SeaweedFS(tmp_path_factory.mktemp("s3"), host.entrance) as server:
        host.variables |= server.environment
        yield server


def inside(host, function, *arguments):
    """Start one of this file's functions in the server's network."""
    return host.start(sys.executable, __file__, function.__name__, *arguments, **PIPES)


def stall_in_a_commit():
    """Stop this whole process after its last check of the lock, just before it puts a chunk or a record."""
    put = S3Folder._put

    def stall_then_put(folder, filesystem, path, *rest):
        if path.endswith(f"/{sys.argv[3]}"):
            S3Folder._put = put
            print("stalling", flush=True)
            os.kill(os.getpid(), signal.SIGSTOP)
        put(folder, filesystem, path, *rest)

    with Store.writing(Folder.at(sys.argv[2])) as store:
        store.commit(band={"by": "first, early"})
        S3Folder._put = stall_then_put
        store.folder.write_for_commit("chunk", b"first")
        store.commit(band={"by": "first, late"})


def take_over():
    lock.is_running = lambda name: None  # As from another host.
    with Store.writing(folder := Folder.at(sys.argv[2])) as store:
        store.folder.write_for_commit("chunk", b"second")
        store.commit(band={"by": "second"})
        print("committed", flush=True)
        input()
        store.confirm_lock()
    print(Store.open(folder).record("band")["by"], folder.read("chunk").decode())


@pytest.mark.parametrize("name", ["chunk", "0000000002.json"])
def test_a_writer_that_stalls_for_30_seconds_can_change_nothing(host, server, name):
    url = f"s3://{BUCKET}/stalled-{name}"
    first = inside(host, stall_in_a_commit, url, name)
    try:
        assert first.stdout.readline() == "stalling\n"
        second = inside(host, take_over, url)
        assert second.stdout.readline() == "committed\n"
    finally:
        first.send_signal(signal.SIGCONT)
    assert "another writer took over" in first.communicate()[1]
    assert second.communicate("\n")[0] == "second second\n"


def time_a_request():
    folder = Folder.at(f"s3://{BUCKET}/patience")
    folder.names()
    print("connected", flush=True)
    input()
    started = time.monotonic()
    try:
        folder.read("file") if sys.argv[2] == "read" else folder.write("file", bytes(64 << 20))
    except cpm.StoreError as error:
        print(round(time.monotonic() - started), error)


@pytest.mark.parametrize("outage", ["refusing", "silent"])
def test_one_deadline_covers_all_retries(host, server, outage):
    requests = [inside(host, time_a_request, kind) for kind in ("read", "write")]
    assert [request.stdout.readline() for request in requests] == ["connected\n"] * 2
    server.kill() if outage == "refusing" else server.freeze()
    try:
        for request in requests:
            print(file=request.stdin, flush=True)
        answers = [request.communicate(timeout=120)[0] for request in requests]
    finally:
        server.start() if outage == "refusing" else server.thaw()
    print(answers)
    for answer in answers:
        assert 15 < int(answer.split()[0]) < 40
        assert "resume when it answers again" in answer


def wait_for_a_checkpoint():
    wait_until(lambda: "1" in Folder.at(f"{sys.argv[2]}/u/c").names(), 300, pause=0.2)


@pytest.mark.parametrize("ending", ["SIGTERM", "the deadline"])
def test_a_run_on_a_frozen_server_ends_and_resumes(host, server, job, ending):
    url, command = f"s3://{BUCKET}/frozen-{ending[-4:]}", (sys.executable, "-m", "chunkcpm")
    steps = ("--steps", 240, "--checkpoint-every", 20, "--store", url)
    run = host.start(*command, "filter", *job, *steps, **PIPES)
    assert inside(host, wait_for_a_checkpoint, url).wait() == 0
    server.freeze()
    try:
        if ending == "SIGTERM":
            time.sleep(2)
            run.terminate()
        started, errors = time.monotonic(), run.communicate(timeout=150)[1]
    finally:
        server.thaw()
    print(seconds := time.monotonic() - started, errors)
    if ending == "SIGTERM":
        assert (run.returncode, seconds < 30) == (130, True)
        assert errors.endswith(f"Go on with: chunkcpm resume {url}\n")
    else:
        assert (run.returncode, seconds < 60) == (1, True)
        assert errors.endswith("resume when it answers again\n")
    host.output(*command, "resume", url)
    cpm.filter_file(job[0], job[1].with_name("calm.png"), surface="sphere", h=0.1, steps=240)
    assert job[1].read_bytes() == job[1].with_name("calm.png").read_bytes()


if __name__ == "__main__":
    globals()[sys.argv[1]]()
