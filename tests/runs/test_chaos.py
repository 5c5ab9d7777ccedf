"""A handful of the runs of testbeds/chaos.py."""

import pytest

pytest.importorskip("s3fs")
pytest.importorskip("moto.server")

SEEDS = {
    23: "driver killed, wide on sheets, disk: resumed",
    13: "S3 connections cut, wide on one band, S3: ended",
    22: "scheduler killed, exact on sheets, disk: resumed",
}


def test_runs_end_or_resume_to_the_same_bits(tmp_path):
    from testbeds.chaos import chaos_in

    with chaos_in(tmp_path) as chaos:
        outcomes = [chaos.run(seed) for seed in SEEDS]
    assert outcomes == list(SEEDS.values())
