import numpy as np
import pytest

import chunkcpm as cpm
from chunkcpm.storage.folder import Folder, LocalFolder
from chunkcpm.storage.shelf import FileShelf, MemoryShelf


def items(count, rows):
    random = np.random.default_rng(0)
    return {key: (random.random((rows, 3), np.float32), np.arange(key)[::2]) for key in range(count)}


@pytest.fixture(params=["in memory", "on disk", "at a URL"])
def shelf(request, tmp_path):
    folders = {"on disk": tmp_path, "at a URL": f"memory://{tmp_path.name}"}
    shelf = FileShelf(Folder.at(folders[request.param])) if request.param in folders else MemoryShelf()
    yield shelf
    shelf.clear()


@pytest.mark.parametrize(("count", "rows"), [(3, 0), (5, 2000), (700, 1)])
def test_each_item_of_a_bundle_comes_back(shelf, count, rows):
    shelf.put_bundle("packets", 7, items(count, rows))
    for key, arrays in items(count, rows).items():
        for found, expected in zip(shelf.get_from("packets", 7, key), arrays, strict=True):
            np.testing.assert_array_equal(found, expected, strict=True)


def test_dropping_twice_is_harmless(shelf):
    for name in (1, 10):
        shelf.put("field", name, np.arange(name))
    for _ in range(2):
        shelf.drop("field", 1)
        shelf.drop("absent", 1)
    assert len(shelf.get("field", 10)[0]) == 10
    with pytest.raises((KeyError, cpm.StoreError)):
        shelf.get("field", 1)


def test_a_bundle_is_one_file_of_which_one_item_is_read(tmp_path, monkeypatch):
    shelf, sizes, read_range = FileShelf(Folder.at(tmp_path)), [], LocalFolder.read_range
    shelf.put_bundle("packets", 0, items(20, 5000))
    (file,) = (tmp_path / "packets").iterdir()

    def counted(folder, name, start, stop):
        sizes.append(stop - start)
        return read_range(folder, name, start, stop)

    monkeypatch.setattr(LocalFolder, "read_range", counted)
    shelf.get_from("packets", 0, 11)
    assert 0 < sum(sizes) < file.stat().st_size / 15


@pytest.mark.parametrize("place", [0, 10, 30_000, -1])
@pytest.mark.parametrize("is_cut", [True, False])
def test_a_damaged_bundle_is_named(tmp_path, place, is_cut):
    shelf, file = FileShelf(Folder.at(tmp_path)), tmp_path / "packets" / "0"
    shelf.put_bundle("packets", 0, items(2, 2000))
    content = bytearray(file.read_bytes())
    content[place] ^= 4
    file.write_bytes(content[:place] if is_cut else content)
    with pytest.raises(cpm.StoreError, match="packets/0 is cut off or altered"):
        shelf.get_from("packets", 0, 1)
