import pytest

import chunkcpm as cpm


@pytest.fixture(scope="session")
def spheres():
    return [cpm.Band.build(cpm.Sphere(), h) for h in (0.12, 0.06)]


@pytest.fixture(scope="session")
def band():
    return cpm.Band.build(cpm.Sphere(), 0.2)


@pytest.fixture(scope="session")
def z(band):
    return band.sample(lambda points: points[:, 2])
