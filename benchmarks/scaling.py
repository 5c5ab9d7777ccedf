"""A SIMULATION of a default wide file job on many cores, from band to export.

python -m benchmarks.scaling [--threads 256] [--nodes-per-thread 1e7] [--costs costs.json]

A real job is timed first, task by task. Then a far larger one runs on a real dask scheduler and real worker
processes, on loopback, where each task sleeps for as long as its work would take. The driver, the permits,
the commits and the removal of files are real. The output is a PNG panorama as fine as the band: workers
sleep for its strips, and the driver really joins pieces of their size into a file. The network, the storage's
bandwidth and the reading of the input are left out. The scheduler is set up as for --slurm-jobs.
"""

import argparse
import json
import math
import os
import random
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest.mock import patch

import dask
import numpy as np
import psutil
from PIL import Image

import chunkcpm as cpm
from chunkcpm import io
from chunkcpm.band import budget, build, evaluation, search
from chunkcpm.band.receipts import Receipts
from chunkcpm.engine import tasks
from chunkcpm.io.document import BATCH_POINTS
from chunkcpm.io.images import png
from chunkcpm.io.sphere.grid import Grid, towards
from chunkcpm.jobs import exporting
from chunkcpm.jobs.job import digest
from chunkcpm.kernels.keys import morton_keys
from chunkcpm.runtime import capacity
from chunkcpm.runtime.context import Context
from chunkcpm.runtime.frugal import FRUGAL
from chunkcpm.runtime.sharing import parcel
from chunkcpm.runtime.workers import WORKER_SHARE
from chunkcpm.storage.folder import Folder
from chunkcpm.storage.shelf import FileShelf
from testbeds.forks import ForkedCluster

Costs = dict[str, Any]
"""For each kind of task, the "seconds" that each took for a node, and an "answer".

Also the "packets" that are found, and the bytes of the "output", for each node.
"""

GIB = 1 << 30
GOAL_NODES, GOAL_THREADS = 1e10, 1000

_MEASURED_PATCHES = 4
_EXPORT = {
    evaluation._post_own: "list",
    evaluation._interpolate: "export",
    evaluation._shelve_finished: "encode",
}
_POINTS_OF_A_STRIP = 1024
_costs: Costs = {}
_slept: list[float] = []


class Stage(NamedTuple):
    name: str
    items: int
    seconds: float


class Outcome(NamedTuple):
    nodes: int
    chunks: int
    threads: int
    stages: list[Stage]
    dask_tasks: int
    seconds: float
    asleep: float
    """Of the average thread."""
    processor_seconds: dict[str, float]


def panorama_for(nodes: float, folder: Path) -> Path:
    """One whose default h gives about so many nodes."""
    height = round(math.pi / spacing_for(nodes))
    pixels = np.random.default_rng(0).integers(0, 256, (height, 2 * height, 3), np.uint8)
    Image.fromarray(pixels).save(folder / "in.png")
    return folder / "in.png"


def spacing_for(nodes: float) -> float:
    return math.sqrt(budget.estimate_nodes(cpm.Sphere(), 1.0) / nodes)


def run_job(picture: Path, nodes: float, store: Path, **options: Any) -> None:
    """With the defaults that a picture of that many nodes would get."""
    h = spacing_for(nodes)
    options |= {"h": h, "steps": 52, "sigma": 0.64 * h * h, "rho": 2.56 * h * h}
    cpm.filter_file(
        picture, store.with_suffix(".png"), surface="sphere", ghosts="wide", store=store, **options
    )


def kind_and_size(task: Any, written: Any) -> tuple[str, float]:
    """Of a task that leaves a receipt. Its size is in nodes, with its ghosts."""
    function = getattr(task, "func", None)
    if function is search.find_nodes:
        return "find", task.args[1].chunk_nodes
    if function is build._write_chunk:
        return "store", task.args[1].chunk_nodes
    if function is tasks._run:
        work, seat = task.args
        own = len(seat.chunks) * seat.layout.chunk_nodes
        return "diffuse" if written else "survey", own * (
            1 + budget.Chunking(own, own, False).ghost_share(work.program.depth)
        )
    return "sample", written[0][0].chunks[1]


@contextmanager
def watching_stages(export: Callable[..., Any], nodes: float) -> Iterator[list[Stage]]:
    """`export(kind, function, size, item)` does the export's tasks, which leave no receipt."""
    real_map, stages = Context.map, []

    def watched(self: Context, function: Any, items: Any, stage: Any = "", **options: Any) -> Any:
        name, started = function.func.__name__.strip("_"), time.perf_counter()
        if kind := _EXPORT.get(function.func):
            function = partial(export, kind, function, nodes / len(items))
        results = real_map(self, function, items, stage, **options)
        stages.append(Stage(name, len(items), time.perf_counter() - started))
        return results

    with patch.object(Context, "map", watched):
        yield stages


def measure(nodes: float, folder: Path) -> Costs:
    """Processor time, so that other work on the machine matters little."""
    costs: Costs = defaultdict(lambda: {"seconds": []})
    packets, once = [], Receipts.once

    def timed(kind: str, size: float, work: Callable[[], Any]) -> Any:
        started, answer = time.thread_time(), work()
        costs[kind]["seconds"].append((time.thread_time() - started) / size)
        if kind == "find":
            packets.append(len(answer) / size)
        elif kind not in _EXPORT.values():
            costs[kind]["answer"] = answer
        return answer

    def timed_once(receipts: Receipts, name: object, task: Any, written: Any = ()) -> Any:
        return timed(*kind_and_size(task, written), partial(once, receipts, name, task, written))

    picture = panorama_for(nodes, folder)
    with (
        dask.config.set(scheduler="threads", num_workers=_MEASURED_PATCHES),
        patch("chunkcpm.runtime.context.Context.fits_in_memory", lambda *_: False),
        patch.object(Receipts, "once", timed_once),
        patch.object(exporting, "interpolator", partial(spreading, exporting.interpolator)),
        watching_stages(lambda kind, task, size, item: timed(kind, size, partial(task, item)), nodes),
    ):
        run_job(picture, nodes, folder / "measured.zarr", memory=2 * GIB * _MEASURED_PATCHES)
    output = (folder / "measured.png").stat().st_size / nodes
    return {**costs, "packets": float(np.mean(packets)), "output": output}


def spreading(interpolator: Callable[..., Any], *arguments: Any) -> Any:
    """Make local threads export by the tasks that a cluster would."""
    with patch.object(Context, "on_cluster", True):
        return interpolator(*arguments)


def reading_seconds(folder: Path, nodes: float = 2e7) -> float:
    """For each node, the driver's time to read a panorama and to leave it for the workers."""
    picture, started = panorama_for(nodes, folder), time.thread_time()
    document = io.read(picture, io.ReadOptions("sphere"))
    digest(document)
    parcel(document.picture(document.pixel_size), Folder.at(folder / "shared"))
    return (time.thread_time() - started) / nodes


@contextmanager
def lasting(kind: str, size: float) -> Iterator[None]:
    """Sleep for what the block leaves of a task's time. Tasks differ as much as the measured ones did."""
    _slept.append(seconds := size * random.choice(_costs[kind]["seconds"]))
    end = time.perf_counter() + seconds
    yield
    time.sleep(max(end - time.perf_counter(), 0))


def leave_file(folder: Folder, name: str) -> None:
    """For the workers to remove. Writing it properly is part of the sleep."""
    path = f"{folder}/{name}"
    try:
        os.close(os.open(path, os.O_CREAT))
    except FileNotFoundError:
        folder.write(name, b"")


def pretend(receipts: Receipts, name: object, task: Any, written: Any = ()) -> Any:
    kind, size = kind_and_size(task, written)
    with lasting(kind, size):
        leave_file(receipts.folder, f"receipts/{name}")
        return answer_of(kind, size, receipts, task)


def answer_of(kind: str, size: float, receipts: Receipts, task: Any) -> Any:
    """Make an answer of the real one's form and length."""
    if kind == "find":
        number, tiles = task.args[-1]
        leave_file(receipts.folder, f"nodes/{search.FOUND}/{number}")
        homes = np.resize(morton_keys(tiles) // search.TILE**3, math.ceil(size * _costs["packets"]))
        return [[name, home, size // len(homes)] for name, home in enumerate(homes.tolist())]
    if kind == "store":
        cut = task.args[-1]
        return int(cut.packets[0, 2]) * search.TILE**3 + cut.skipped, []
    if kind == "sample":
        return _costs[kind]["answer"]
    return 0.0, [answers[:1] * len(task.args[1].chunks) for answers in _costs[kind]["answer"][1]]


def pretend_to_export(kind: str, task: Any, size: float, item: Any) -> list[int] | None:
    with lasting(kind, size):
        return exported(kind, task, item)


def exported(kind: str, task: Any, item: Any) -> list[int] | None:
    """A strip goes to the tasks that its middle row really meets, and becomes a piece of the real size."""
    if kind == "list":
        post, sites, _ = task.args[0].get()
        band, _, first_keys, shelf, _ = post.args
        leave_file(shelf._folder, f"{evaluation._SITES}/{item}")
        colatitude = np.array(np.pi * (item + 0.5) / sites.__self__.count)
        points = towards(colatitude, np.linspace(0, 2 * np.pi, _POINTS_OF_A_STRIP))
        keys = morton_keys(band.layout.grid.locate(points)[0])
        return np.unique(np.searchsorted(first_keys[1:], keys, "right")).tolist()
    if kind == "export":
        leave_file(task.args[1]._folder, f"{evaluation._VALUES}/{item[0]}")
    else:
        folder = Path(str(task.args[0]._folder), evaluation._FINISHED)
        folder.mkdir(exist_ok=True)
        os.link(_costs["piece"], folder / str(item[0]))
    return None


@contextmanager
def as_fine_as(nodes: float, costs: Costs, folder: Path) -> Iterator[Costs]:
    """Give a small panorama the strips of one as fine as the band. Add a piece's file to the costs."""
    height = round(math.pi / spacing_for(nodes))
    step = max(1, BATCH_POINTS // (2 * height))
    rows = [slice(top, top + step) for top in range(0, height, step)]
    pixels = np.random.default_rng(0).integers(0, 256, round(costs["output"] * nodes / len(rows)), np.uint8)
    FileShelf(Folder.at(folder)).put("pieces", 0, png.encoded(pixels.reshape(1, -1, 1)))
    with patch.object(Grid, "strips", lambda _: rows):
        yield costs | {"piece": folder / "pieces/0"}


def prepare_worker(costs: Costs) -> None:
    _costs.update(costs)
    Receipts.once = pretend


def report_worker(dask_worker: Any) -> tuple[float, int]:
    return sum(_slept), dask_worker.state.executed_count


def processor_seconds(cluster: ForkedCluster) -> dict[str, float]:
    pids = {"driver": [os.getpid()], "scheduler": [cluster.scheduler.pid]}
    pids["workers"] = [worker.pid for worker in cluster.workers]
    return {
        name: sum(sum(psutil.Process(pid).cpu_times()[:2]) for pid in each) for name, each in pids.items()
    }


def simulate(costs: Costs, nodes: float, workers: int, threads: int, folder: Path) -> Outcome:
    """Each of the `threads` is taken to have 2 GiB, and the disk to have room."""
    each, picture = threads // workers, panorama_for(min(nodes, 1e6), folder)
    with ForkedCluster() as cluster:
        for _ in range(workers):
            cluster.add_worker(threads=each)
        with (
            dask.config.set(FRUGAL),
            cluster.client(workers) as client,
            patch.object(
                capacity,
                "usable_memory",
                lambda _, found: dict.fromkeys(found, WORKER_SHARE * 2 * GIB * each),
            ),
            patch("shutil.disk_usage", lambda _: SimpleNamespace(free=math.inf)),
            as_fine_as(nodes, costs, folder) as costs,
            watching_stages(pretend_to_export, nodes) as stages,
        ):
            client.run(prepare_worker, costs)
            started, before = time.perf_counter(), processor_seconds(cluster)
            run_job(picture, nodes, folder / "simulated.zarr")
            seconds = time.perf_counter() - started
            used = {name: after - before[name] for name, after in processor_seconds(cluster).items()}
            slept, dask_tasks = map(sum, zip(*client.run(report_worker).values(), strict=True))
    band, threads = cpm.Band.open(folder / "simulated.zarr"), workers * each
    chunks = -(-band.nodes // band.chunk_nodes)
    return Outcome(band.nodes, chunks, threads, stages, dask_tasks, seconds, slept / threads, used)


def report(costs: Costs, outcome: Outcome) -> None:
    nodes, chunks, threads, stages, dask_tasks, seconds, asleep, used = outcome
    print("Measured, in µs of one core for each node:")
    for kind, cost in costs.items():
        if isinstance(cost, dict):
            print(f"  {kind:10} {1e6 * min(cost['seconds']):6.2f} to {1e6 * max(cost['seconds']):.2f}")
    print(f"SIMULATED: {nodes:,} nodes in {chunks:,} chunks, on {threads} threads that sleep")
    for stage in stages:
        print(f"  {stage.name:16} {stage.items:7,} tasks {stage.seconds:7.1f} s")
    print(f"  {'driver alone':30} {seconds - sum(stage.seconds for stage in stages):7.1f} s")
    items = sum(stage.items for stage in stages)
    print(f"  {items / chunks:.2f} tasks for each chunk, which went as {dask_tasks:,} dask tasks")
    print("  processor time:", ", ".join(f"{name} {each:.1f} s" for name, each in used.items()))
    print(f"  {seconds:.1f} s, with threads busy {asleep / seconds:.0%} of the time")


def project(outcome: Outcome, reading_seconds: float) -> None:
    """The scheduler's and the driver's work grows with the size, and every core is taken to wait for it."""
    load = GOAL_NODES / GOAL_THREADS / (outcome.nodes / outcome.threads)
    growth = max(GOAL_NODES / outcome.nodes, GOAL_THREADS / outcome.threads)
    serial = outcome.processor_seconds["driver"] + outcome.processor_seconds["scheduler"]
    seconds = load * max(outcome.seconds - serial, outcome.asleep) + growth * serial
    print(f"PROJECTED: {GOAL_NODES:,.0f} nodes on {GOAL_THREADS:,} cores")
    print(f"  {seconds:.0f} s, with cores busy {load * outcome.asleep / seconds:.0%} of the time")
    print(f"  {reading_seconds * GOAL_NODES:.0f} s before that in the driver, to read a panorama that fine")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--threads", type=int, default=256)
    parser.add_argument("--workers", type=int, default=4, help="the processes that share the threads")
    parser.add_argument("--nodes-per-thread", type=float, default=GOAL_NODES / GOAL_THREADS)
    parser.add_argument("--measured-nodes", type=float, default=6e6)
    parser.add_argument("--costs", type=Path, help="a file that keeps the measurement for the next time")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run_job(panorama_for(1e5, folder), 1e5, folder / "compiling.zarr")
        file = given.costs or folder / "costs.json"
        if not file.exists():
            file.write_text(json.dumps(measure(given.measured_nodes, folder)))
        costs = json.loads(file.read_text())
        outcome = simulate(
            costs, given.threads * given.nodes_per_thread, given.workers, given.threads, folder
        )
        report(costs, outcome)
        project(outcome, reading_seconds(folder))


if __name__ == "__main__":
    # Workers must find these functions by name, so that they share one tally.
    from benchmarks import scaling

    scaling.main()
