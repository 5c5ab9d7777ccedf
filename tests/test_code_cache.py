import os
import subprocess
import sys

HELPER = "from chunkcpm.compiled import inlined\n@inlined\ndef factor():\n    return {}\n"
KERNEL = """
from chunkcpm.compiled import compiled
from chunkcpm.helper import factor
@compiled
def scaled(x):
    return factor() * x
"""
CALL = """
import sys, chunkcpm
chunkcpm.__path__.append(sys.argv[1])
from chunkcpm.kernel import scaled
print(scaled(10), sum(scaled.stats.cache_hits.values()))
"""


def test_cached_code_is_used_until_a_helper_changes_or_its_file_is_cut_off(tmp_path):
    def call():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, "-Bc", CALL, tmp_path], env=environment).split()

    (tmp_path / "kernel.py").write_text(KERNEL)
    (tmp_path / "helper.py").write_text(HELPER.format(2))
    assert [call(), call()] == [[b"20", b"0"], [b"20", b"1"]]
    (tmp_path / "helper.py").write_text(HELPER.format(3))
    assert call() == [b"30", b"0"]
    (kept,) = (tmp_path / "cache").rglob("*.nbc")
    kept.write_bytes(kept.read_bytes()[:100])
    assert call() == [b"30", b"0"]


def test_the_warm_up_leaves_the_sweeps_in_the_cache(tmp_path):
    from chunkcpm.cli.warm_up import exercise
    from chunkcpm.compiled import awaits_compiling
    from chunkcpm.io.paint.walks import seam_points
    from chunkcpm.kernels.symmetric import step

    exercise(tmp_path)
    assert not awaits_compiling(seam_points)
    assert not awaits_compiling(step)
