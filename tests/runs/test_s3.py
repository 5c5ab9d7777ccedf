"""A store behind the S3 API of moto's server, on loopback."""

import numpy as np
import pytest
import xarray as xr
from stored_runs import assert_same_result, run_job

import chunkcpm as cpm

s3fs = pytest.importorskip("s3fs")
moto_server = pytest.importorskip("moto.server")


@pytest.fixture
def s3(monkeypatch):
    server = moto_server.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.get_host_and_port()[1]}")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, "testing")
    s3fs.S3FileSystem.clear_instance_cache()
    filesystem = s3fs.S3FileSystem(use_listings_cache=False)
    filesystem.mkdir("scans")
    yield filesystem
    server.stop()


def test_a_run_stops_resumes_and_opens(s3, panorama, tmp_path, cli):
    whole, url = run_job(panorama, tmp_path / "whole", "whole.png"), "s3://scans/run.zarr"
    assert run_job(panorama, url, stop_after=15).steps == (0, 5, 10, 15)
    s3.pipe_file("scans/run.zarr/u/c/3/0/0", b"cut off")
    assert "u/c/3/0/0" in cli("info", url, "--check")[2]
    # Workers that share nothing but the bucket keep their scratch there too.
    assert cli("resume", url, "--workers", 1)[0] == 0
    assert_same_result(cpm.open_run(url), whole)
    assert (tmp_path / "out.png").read_bytes() == (tmp_path / "whole.png").read_bytes()
    np.testing.assert_array_equal(xr.open_zarr(url).u, whole.dataset.u)
    assert not s3.find("scans/run.zarr/chunkcpm-work/writer")
    with pytest.raises(cpm.StoreError, match="bucket"):
        run_job(panorama, "s3://absent/run.zarr")
