"""Users' own equations in stores, in any chunks, and on a cluster."""

import json
import sys
from dataclasses import dataclass

import dask
import numpy as np
import pytest
from folds import strip, zigzag
from stored_runs import Stop

import chunkcpm as cpm
from testbeds.servers import Cluster

PAPER = strip(zigzag(120, folds=2), np.random.default_rng(0))


def everything(band, rate=1.0, **options):
    u0 = band.sample(lambda points: np.sin(points[:, :2] / 5))
    method = cpm.Linear(1 + u0**2, direction=band.sample(np.cos), across=[0.5, 0])

    def reaction(u, t, feed, speed):
        return rate * speed * (feed * np.cos(t / 9) - u**3)

    terms = {"reaction": reaction, "given": {"feed": u0[:, 0], "speed": 0.05}, "fixed": u0[:, 1] > 0.9}
    return cpm.diffuse(band, u0, method, steps=70, **terms | options).values


def steady(band):
    u = band.sample(lambda points: np.sin(points[:, 0] / 9))
    return cpm.solve(band, u / 50, fixed=u > 0.9, values=u).values


@pytest.fixture(scope="module")
def whole():
    band = cpm.Band.build(PAPER.mesh, 2.0, chunk_nodes=10**6)
    return band, everything(band), steady(band), cpm.gradient(band, band.sample(np.sin)).values


def assert_same(band, whole):
    np.testing.assert_array_equal(everything(band), whole[1])
    np.testing.assert_allclose(steady(band), whole[2], atol=1e-4)
    np.testing.assert_array_equal(cpm.gradient(band, band.sample(np.sin)), whole[3])


def test_other_chunks_out_of_core_on_one_thread(whole, monkeypatch):
    monkeypatch.setattr("chunkcpm.runtime.context.Context.fits_in_memory", lambda *_: False)
    with dask.config.set(scheduler="synchronous"):
        assert_same(cpm.Band.build(PAPER.mesh, 2.0, chunk_nodes=9000), whole)


def test_on_a_cluster(whole, tmp_path):
    def picky(u, t):
        if "distributed.cli.dask_worker" in sys.modules:
            raise RuntimeError("no licence here")
        return u

    with Cluster(tmp_path) as cluster:
        cluster.add_worker(threads=2)
        with cluster.client(workers=1):
            band = cpm.Band.build(PAPER.mesh, 2.0, chunk_nodes=12_000, store=tmp_path / "band.zarr")
            assert_same(band, whole)
            with pytest.raises(
                cpm.InputError, match=r"the reaction picky raised RuntimeError \(no licence here\)"
            ):
                cpm.diffuse(band, band.sample(np.sin), cpm.Gaussian(), steps=1, reaction=picky)


def stop_after(store, step):
    def progress(stage, share):
        if stage == "Diffusing" and cpm.open_run(store).steps[-1] >= step:
            raise Stop

    return progress


def test_the_same_call_resumes_a_run_and_nothing_else_does(whole, tmp_path, cli):
    band, store = whole[0], tmp_path / "run.zarr"
    with pytest.raises(Stop):
        everything(band, store=store, checkpoint_every=21, progress=stop_after(store, 21))
    status, _, error = cli("resume", store)
    assert status == 1 and "needs the reaction reaction, which a store only names: repeat the call" in error
    assert "unfinished; repeat the call" in cli("info", store)[1]
    with pytest.raises(cpm.StoreError, match="the reaction's code has changed"):
        everything(band, rate=1.001, store=store)
    with pytest.raises(cpm.StoreError, match="another field fixed"):
        everything(band, store=store, fixed=np.zeros(band.nodes))
    np.testing.assert_array_equal(everything(band, store=store), whole[1])
    run = cpm.open_run(store)
    assert run.steps == (0, 21, 42, 63, 70)
    np.testing.assert_array_equal(run.method.direction, band.sample(np.cos))


@pytest.mark.parametrize("ghosts", ["exact", "wide"])
def test_a_run_with_fields_and_no_function_resumes_by_itself(band, z, tmp_path, ghosts):
    store, options = tmp_path / "run.zarr", {"steps": 150, "fixed": z > 0.5, "ghosts": ghosts}
    with pytest.raises(Stop):
        cpm.diffuse(
            band,
            z,
            cpm.Linear(2 + z),
            store=store,
            checkpoint_every=50,
            progress=stop_after(store, 50),
            **options,
        )
    cpm.resume(store)
    np.testing.assert_array_equal(
        cpm.open_run(store).snapshot(), cpm.diffuse(band, z, cpm.Linear(2 + z), **options)
    )


class Sharper(cpm.EdgeEnhancing):
    def eigenvalues(self, c, largest):
        return np.zeros_like(c), np.ones_like(c)


@dataclass(frozen=True)
class Named(cpm.Anisotropic):
    name = "edge"
    across: float = 0.1

    def eigenvalues(self, c, largest):
        return self.across, 1


@pytest.mark.parametrize("method", [Sharper(0.02, 0.1, 10), Named(0.02, 0.1)], ids=["subclass", "named"])
def test_a_users_method_is_never_replaced(band, z, tmp_path, method):
    store, u0, stock = tmp_path / "run.zarr", cpm.add_noise(np.sign(z), 0.3), cpm.EdgeEnhancing(0.02, 0.1, 10)
    with pytest.raises(Stop):
        cpm.diffuse(
            band, u0, method, steps=30, store=store, checkpoint_every=10, progress=stop_after(store, 10)
        )
    with pytest.raises(cpm.StoreError, match=f"needs the method {type(method).__name__}"):
        cpm.resume(store)
    with pytest.raises(cpm.StoreError, match="another run"):
        cpm.diffuse(band, u0, stock, steps=30, store=store)
    with pytest.raises(cpm.InputError, match="only names the method"):
        cpm.diffuse(band, u0, cpm.open_run(store).method, steps=30)
    u = cpm.diffuse(band, u0, method, steps=30, store=store)
    np.testing.assert_array_equal(u, cpm.diffuse(band, u0, method, steps=30))
    assert np.abs(u - cpm.diffuse(band, u0, stock, steps=30)).max() > 0.1


def test_a_file_is_filtered_by_the_users_method(panorama, tmp_path):
    def filtered(method):
        (file,) = cpm.filter_file(
            panorama, tmp_path / f"{type(method).__name__}.png", method, surface="sphere", h=0.2
        )
        return file.read_bytes()

    assert filtered(Sharper(0.02, 0.1, 10)) != filtered(cpm.EdgeEnhancing(0.02, 0.1, 10))


def test_nothing_that_a_store_names_is_imported(band, z, tmp_path):
    cpm.diffuse(band, z, cpm.Gaussian(), steps=1, store=tmp_path / "run.zarr")
    newest = max((tmp_path / "run.zarr" / "chunkcpm-record").glob("0*.json"))
    record = json.loads(newest.read_text())
    record["run"]["problem"]["method"] = {"name": "this.s"}
    newest.write_text(json.dumps(record))
    assert cpm.open_run(tmp_path / "run.zarr").snapshot().shape == z.shape
    with pytest.raises(cpm.StoreError, match=r"needs the method this\.s"):
        cpm.resume(tmp_path / "run.zarr")
    assert "this" not in sys.modules


def test_the_papers_scheme_takes_no_band_in_sheets(tmp_path, cli):
    np.save(tmp_path / "u.npy", np.sin(PAPER.mesh.vertices[:, 0]))
    lines = [f"v {x} {y} {z}" for x, y, z in PAPER.mesh.vertices] + [
        f"f {a} {b} {c}" for a, b, c in PAPER.mesh.faces + 1
    ]
    (tmp_path / "m.obj").write_text("\n".join(lines))
    job = ("filter", "m.obj", "out.npy", "--data", "u.npy", "--h", 3, "--steps", 2)
    assert cli(*job, "--store", "auto.zarr")[0] == 0
    status, _, error = cli(*job, "--scheme", "paper", "--band", "auto.zarr", "--store", "paper.zarr")
    assert status == 0 and "does not use the sheets" in error
    assert (
        "sheets" in cli("info", "auto.zarr")[1]
        and "sheets" not in cli("info", "paper.zarr")[1].split("\n")[1]
    )
