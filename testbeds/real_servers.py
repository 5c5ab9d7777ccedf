"""A real SLURM and a real S3 server, each inside a network namespace that has nothing but loopback.

They need Linux and root; SLURM as Debian's slurmctld, slurmd, slurm-client and munge; and SeaweedFS's `weed`,
as conda-forge's seaweedfs. Every file that they make lies in the folder that they are given.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import psutil

from testbeds.servers import BUCKET, LOOPBACK, environment, wait_until

UNSHARE = ("unshare", "--net", "--uts", "--mount")


def lacking(*programs: str) -> str | None:
    """Say why these programs cannot be run in namespaces here, or return None if they can."""
    if missing := [name for name in ("unshare", "nsenter", "ip", *programs) if shutil.which(name) is None]:
        return f"needs {', '.join(missing)} on the PATH"
    if subprocess.run([*UNSHARE, "true"], capture_output=True).returncode:
        return "needs the right to make namespaces, which root has"
    return None


class Host:
    """A network, a host name and mounts of its own, which last as long as a process that sleeps in them."""

    def __enter__(self) -> Self:
        self._holder = subprocess.Popen([*UNSHARE, "sleep", "infinity"])
        wait_until(lambda: psutil.Process(self._holder.pid).name() == "sleep")
        self.variables = environment(PATH=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
        self.output("ip", "link", "set", "lo", "up")
        return self

    def __exit__(self, *_: object) -> None:
        self._holder.kill()
        self._holder.wait()

    @property
    def entrance(self) -> tuple[str, ...]:
        """The words that make a command run here."""
        return ("nsenter", "--target", str(self._holder.pid), *UNSHARE[1:])

    def start(self, *command: object, cwd: Path | None = None, **options: Any) -> subprocess.Popen[str]:
        words = [*self.entrance, f"--wd={cwd or Path.cwd()}", *map(str, command)]
        return subprocess.Popen(words, text=True, env=self.variables, **options)

    def output(self, *command: object, cwd: Path | None = None) -> str:
        """Run a command that must succeed, and return what it printed."""
        process = self.start(*command, cwd=cwd, stdout=subprocess.PIPE)
        text = process.communicate()[0]
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, process.args, text)
        return text.strip()


class Slurm:
    """One node that claims 16 cores and 64 GB, in the partition "main"."""

    PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch")

    def __init__(self, host: Host, folder: Path) -> None:
        self._host, self._folder = host, folder
        self._daemons: list[subprocess.Popen[str]] = []

    def __enter__(self) -> Self:
        folder, host = self._folder, self._host
        for name in ("state", "spool"):
            (folder / name).mkdir()
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        (folder / "slurm.conf").write_text(_SLURM_CONF.format(folder=folder))
        # slurmd wants a cgroup plugin. That of version 1 does nothing unless asked, and sees no real tree.
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        host.output("mount", "-t", "tmpfs", "-o", "ro", "none", "/sys/fs/cgroup")
        host.output("hostname", "localhost")
        # SLURM resolves names only on a machine with some address besides 127.0.0.1.
        host.output("ip", "address", "add", "127.0.0.2/8", "dev", "lo")
        host.variables["SLURM_CONF"] = str(folder / "slurm.conf")
        try:
            files = (f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed"))
            self._start("munged", "--foreground", "--force", f"--socket={folder}/munge.sock", *files)
            wait_until((folder / "munge.sock").exists)
            self._start("slurmctld", "-D")
            self._start("slurmd", "-D", "-N", "localhost")
            wait_until(lambda: host.output("sinfo", "--noheader", "--format=%t") == "idle", pause=0.5)
        except BaseException:
            self._stop_daemons()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.cancel_all()
        finally:
            self._stop_daemons()

    def jobs(self, *selection: str, form: str = "%i") -> list[str]:
        return self._host.output("squeue", "--noheader", f"--format={form}", *selection).splitlines()

    def cancel_all(self) -> None:
        if jobs := self.jobs():
            self._host.output("scancel", *jobs)
        wait_until(lambda: not self.jobs(), pause=0.5)

    def _start(self, *command: str) -> None:
        with (self._folder / f"{command[0]}.log").open("w") as log:
            self._daemons.append(self._host.start(*command, cwd=self._folder, stdout=log, stderr=log))

    def _stop_daemons(self) -> None:
        for daemon in reversed(self._daemons):
            daemon.kill()
            daemon.wait()


class SeaweedFS:
    """An S3 server that checks signatures, with one bucket. `entrance` leads into its network."""

    PROGRAMS = ("weed",)
    PORT = 8333

    def __init__(self, folder: Path, entrance: Sequence[str] = ()) -> None:
        self._folder, self._entrance = folder, entrance
        self.environment = {
            "AWS_ENDPOINT_URL": f"http://{LOOPBACK}:{self.PORT}",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "NO_PROXY": LOOPBACK,
        }

    def __enter__(self) -> Self:
        (self._folder / "data").mkdir(parents=True)
        keys = {"accessKey": "testing", "secretKey": "testing"}
        user = {"name": "test", "actions": ["Admin", "Read", "Write", "List"], "credentials": [keys]}
        (self._folder / "s3.json").write_text(json.dumps({"identities": [user]}))
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def start(self) -> None:
        """Start the server on the data that it had, and wait until it takes an object."""
        # It puts sockets in /tmp whatever it is told, so its folder is mounted there.
        script = 'exec 3<"$0" && mount --bind . /tmp && cd /tmp && exec /proc/self/fd/3 "$@"'
        command = [*self._entrance, "env", f"--chdir={self._folder}", "TMPDIR=/tmp", "unshare", "--mount"]
        command += ["sh", "-c", script, str(shutil.which("weed")), *_WEED_FLAGS.split()]
        with (self._folder / "weed.log").open("a") as log:
            self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        trial = [*self._entrance, sys.executable, "-c", _UNTIL_IT_TAKES_AN_OBJECT]
        subprocess.run(trial, env=environment(**self.environment), check=True, timeout=180)

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def freeze(self) -> None:
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self._process.send_signal(signal.SIGCONT)


_WEED_FLAGS = f"""
-logtostderr server -dir=data -ip={LOOPBACK} -ip.bind={LOOPBACK} -master.telemetry=false -master.raftHashicorp
-master.volumeSizeLimitMB=256 -volume.max=40 -volume.preStopSeconds=0
-s3 -s3.config=s3.json -s3.port={SeaweedFS.PORT} -s3.port.iceberg=0
"""

_UNTIL_IT_TAKES_AN_OBJECT = f"""
import contextlib, time, s3fs
files = s3fs.S3FileSystem(use_listings_cache=False)
while True:
    with contextlib.suppress(Exception):
        files.makedirs("{BUCKET}", exist_ok=True)
        files.pipe_file("{BUCKET}/ready", bytes(4096))
        break
    time.sleep(0.5)
"""

_SLURM_CONF = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
# A job that is queued again waits until its credential has expired.
AuthInfo=socket={folder}/munge.sock,cred_expire=10
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=2
SlurmdParameters=config_overrides
ReturnToService=2
MinJobAge=3600
NodeName=localhost NodeAddr=127.0.0.1 CPUs=16 RealMemory=64000
PartitionName=main Nodes=localhost Default=YES MaxTime=1-0 State=UP
"""
