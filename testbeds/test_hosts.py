"""Workers on hosts of their own, which share nothing but an S3 store.

A host is a set of Linux namespaces, with its own address, name, processes and disk. The driver and the bridge
between them are in one more, which has no link to the machine's network.
"""

import gc
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from testbeds.servers import BUCKET, S3, Cluster, environment, wait_until

ISOLATED = ("unshare", "--net", "--mount", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc")
DRIVER, HOSTS = "10.77.0.1", ("10.77.0.2", "10.77.0.3")

HOST_SETUP = """set -e
echo apart; read wired
hostname host-{number}
ip link set lo up; ip address add {address}/24 dev eth0; ip link set eth0 up
mount -t tmpfs none {disk}; cd {disk}
exec "$@"
"""


def ip(command):
    subprocess.run(["ip", *command.split()], check=True)


def run_across_hosts(disk):
    import chunkcpm as cpm

    def run(store):
        band = cpm.Band.build(cpm.Sphere(), 0.25, store=store, chunk_nodes=1000)
        u0 = band.sample(lambda points: np.sin(5 * points))
        u = cpm.diffuse(band, u0, cpm.PeronaMalik(0.1, 0.01), steps=1, store=store)
        return np.vstack([u.values, band.evaluate(u, np.eye(3))])

    assert not subprocess.check_output(["ip", "route"]), "this must have a network of its own"
    for command in ("link set lo up", "link add hub type bridge", f"address add {DRIVER}/24 dev hub"):
        ip(command)
    ip("link set hub up")
    expected = run(disk / "calm.zarr")
    with S3(DRIVER) as s3, Cluster(disk, DRIVER) as cluster:
        for number, address in enumerate(HOSTS):
            setup = HOST_SETUP.format(number=number, address=address, disk=disk)
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            host = cluster.add_worker(host=address, wrapper=(*ISOLATED, "sh", "-c", setup, "sh"), **pipes)
            assert host.stdout.readline() == "apart\n"
            ip(f"link add port{number} type veth peer name eth0 netns {host.pid}")
            ip(f"link set port{number} master hub up")
            print(file=host.stdin, flush=True)
        with cluster.client() as client:
            wait_until(lambda: len(client.nthreads()) == len(HOSTS))
            np.testing.assert_array_equal(run(f"s3://{BUCKET}/run.zarr"), expected)
            gc.collect()
            assert s3.files.find(f"{BUCKET}/run.zarr/chunkcpm-work") == [
                f"{BUCKET}/run.zarr/chunkcpm-work/zarr.json"
            ]
            facts = client.run(
                lambda dask_worker: (
                    socket.gethostname(),
                    (disk / "calm.zarr").exists(),
                    dask_worker.state.executed_count > 0,
                )
            )
            assert sorted(facts.values()) == [("host-0", False, True), ("host-1", False, True)]
            assert s3.clients == {DRIVER, *HOSTS}
            with pytest.raises(cpm.ResourceError, match="cannot see"):
                run(disk / "private.zarr")


def test_a_run_across_hosts_gives_the_same_bits(tmp_path):
    pytest.importorskip("s3fs")
    pytest.importorskip("moto.server")
    trial = "ip link add hub type bridge && ip link add one type veth peer name other"
    if (
        not shutil.which("unshare")
        or subprocess.run([*ISOLATED, "sh", "-c", trial], capture_output=True).returncode
    ):
        pytest.skip("cannot make network namespaces")
    command = [*ISOLATED, sys.executable, __file__, tmp_path]
    done = subprocess.run(
        command, env=environment(TMPDIR=str(tmp_path)), capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    run_across_hosts(Path(sys.argv[1]))
