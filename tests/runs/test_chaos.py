"""A handful of the runs of testbeds/chaos."""

import pytest

pytest.importorskip("s3fs")
pytest.importorskip("moto.server")

SEEDS = {
    22: ("driver killed", "wide filter on sheets"),
    89: ("S3 errors and cut connections", "wide filter on one band"),
    24: ("driver stalled and taken over", "reaction–diffusion"),
}


def test_runs_end_or_resume_to_the_same_bits(tmp_path):
    from testbeds.chaos.trials import chaos_in

    with chaos_in(tmp_path) as chaos:
        outcomes = [chaos.run(seed)[:2] for seed in SEEDS]
    assert outcomes == list(SEEDS.values())
