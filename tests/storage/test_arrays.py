import json

import numpy as np
import pytest
import zarr

from chunkcpm.storage.arrays import ZarrArray
from chunkcpm.storage.folder import Folder


@pytest.mark.parametrize(("codec", "level"), [("lz4", 5), ("zstd", 1)])
def test_a_codec_round_trips_and_zarr_reads_it(tmp_path, codec, level):
    values, folder = np.arange(5000, dtype=np.int32) // 7, Folder.at(tmp_path)
    array = ZarrArray(folder, ("node",), (5000,), (5000,), "int32", True, codec=codec, level=level)
    array.write((0,), values)
    (tmp_path / "zarr.json").write_text(json.dumps(array.metadata()))
    assert ZarrArray.from_metadata(folder, array.metadata()) == array
    np.testing.assert_array_equal(array.read(), values)
    np.testing.assert_array_equal(zarr.open_array(tmp_path), values)
    # Blosc's third byte holds the shuffle flag, and the compressor in its top three bits.
    flags = (tmp_path / "c" / "0").read_bytes()[2]
    assert (flags & 1, flags >> 5) == (1, {"lz4": 1, "zstd": 4}[codec])
