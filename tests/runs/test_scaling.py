"""benchmarks/scaling.py, with sleeps too short to measure anything."""

from benchmarks import scaling


def test_a_large_job_takes_few_tasks(tmp_path):
    costs = scaling.measure(4e4, tmp_path)
    for kind in ("find", "store", "sample", "survey", "diffuse", "list", "export", "encode"):
        assert min(costs[kind]["seconds"]) > 0
        costs[kind]["seconds"] = [1e-10]
    outcome = scaling.simulate(costs, 2e8, 1, 16, tmp_path)
    assert outcome.chunks > 600
    assert outcome.dask_tasks < sum(stage.items for stage in outcome.stages) <= 8 * outcome.chunks
