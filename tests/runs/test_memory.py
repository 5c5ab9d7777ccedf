import subprocess
import sys

import pytest
from stored_runs import run_job, start

import chunkcpm as cpm
from chunkcpm.runtime.memory import MIB, cgroup_headroom

MEASURED = """
import atexit, re
from chunkcpm.cli import main
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
main()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_a_run_larger_than_its_budget_stays_within_it(panorama, tmp_path, undisturbed):
    """The undisturbed run has compiled the kernels."""
    options = (
        "--surface",
        "sphere",
        "--h",
        0.008,
        "--steps",
        2,
        "--sigma",
        2e-5,
        "--rho",
        1e-4,
        "--memory",
        "600MiB",
    )
    process = start(
        "-c", MEASURED, "filter", panorama, "out.png", *options, cwd=tmp_path, stdout=subprocess.PIPE
    )
    output = process.communicate()[0]
    assert process.returncode == 0
    assert "out of core" in output
    assert int(output.split()[-1]) * 1024 < 600 * MIB


def test_a_plan_that_cannot_fit_is_refused_at_the_start(panorama, tmp_path):
    with pytest.raises(cpm.ResourceError, match="allow at least"):
        run_job(panorama, tmp_path / "run", memory="300MiB")
    assert list(tmp_path.iterdir()) == [panorama]


@pytest.mark.parametrize(
    ("line", "base", "limit", "used", "unlimited"),
    [
        ("0::/job/step", ".", "memory.max", "anon", "max"),
        ("4:memory:/job/step", "memory", "memory.limit_in_bytes", "total_rss", 2**62),
    ],
)
def test_a_control_groups_limit_is_found(tmp_path, line, base, limit, used, unlimited):
    (tmp_path / "cgroup").write_text(f"3:cpu:/other\n{line}\n")
    for group, allowed in (("job", 1000), ("job/step", unlimited)):
        (tmp_path / base / group).mkdir(parents=True)
        (tmp_path / base / group / limit).write_text(f"{allowed}\n")
        (tmp_path / base / group / "memory.stat").write_text(f"file 600\n{used} 300\n")
    assert min(cgroup_headroom(tmp_path / "cgroup", tmp_path)) == 700
