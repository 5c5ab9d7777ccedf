"""Bad input to users' own equations gets one line, with the cause and the cure."""

import numpy as np
import pytest
import trimesh

import chunkcpm as cpm


def late(fault):
    """A reaction that goes wrong where only the run gets, and no trial before it."""
    return lambda u, t: fault(u) if len(u) > 1000 else -u


def fail(u):
    raise KeyError("rate")


@pytest.mark.parametrize("when", [lambda fault: lambda u, t: fault(u), late], ids=["at once", "late"])
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda u: u.T, r"gave shape \(1, \d+\) for u of shape"),
        (lambda u: None, "gave no array of real numbers"),
        (lambda u: np.sqrt(u), r"gave NaN or infinity for u = \(-"),
        (fail, r"raised KeyError \('rate'\): correct"),
    ],
)
def test_a_faulty_reaction(band, z, when, fault, words):
    with pytest.raises(cpm.InputError, match=words) as raised:
        cpm.diffuse(band, z, cpm.Linear(), steps=3, reaction=when(fault))
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("reaction", "time_step"),
    [(lambda u, t: -1e7 * u, None), (lambda u, t: -400 * u, 0.01), (lambda u, t: 50 * u * u, 0.01)],
)
def test_a_stiff_reaction_names_the_time_step(band, z, reaction, time_step):
    with pytest.raises(cpm.DivergenceError, match="time_step"):
        cpm.diffuse(band, z, cpm.Linear(), time=0.05, reaction=reaction, time_step=time_step)


def test_a_jump_in_a_reaction_is_not_taken_for_stiffness(band, z):
    u = cpm.diffuse(band, 0 * z, cpm.Linear(), time=0.5, reaction=lambda u, t: np.where(u < 0.2, 1, 0))
    np.testing.assert_allclose(u, 0.2, atol=0.03)


def test_bad_terms(band, z):
    def refused(words, method=None, **options):
        with pytest.raises(cpm.InputError, match=words):
            cpm.diffuse(band, z, method or cpm.Linear(), steps=1, **options)

    twin = cpm.Band.build(cpm.Sphere(2), 0.4)
    assert twin.nodes == band.nodes
    foreign = twin.sample(lambda points: points[:, 0] ** 2)
    refused("the lowest value of diffusivity is -", cpm.Linear(z))
    refused("diffusivity lies on another band", cpm.Linear(foreign))
    refused("diffusivity has 2 values for 1 channels", cpm.Linear([1, 2]))
    refused("diffusivity holds NaN", cpm.Linear(z.where(z > 0)))
    refused("direction has 1 channels", cpm.Linear(direction=z))
    refused("fixed lies on another band", fixed=foreign > 1)
    refused("fixed has shape", fixed=[True, False])
    refused(r"given\['k'\] lies on another band", reaction=lambda u, t, k: u, given={"k": foreign})
    refused("give the reaction as well", given={"k": 1})
    refused("unexpected keyword argument 'k'", reaction=lambda u, t: u, given={"k": 1})
    refused('use the ghosts "exact"', reaction=lambda u, t: u, ghosts="wide")
    refused("time_step is 0", time_step=0)
    for call in (cpm.gradient, cpm.laplacian, cpm.solve, cpm.Band.integral):
        with pytest.raises(cpm.InputError, match="another band"):
            call(band, foreign)
    for make in (lambda: cpm.Linear(-1), lambda: cpm.Linear([1, -1]), lambda: cpm.Linear(across=1)):
        with pytest.raises(cpm.InputError, match="give"):
            make()


def test_eigenvalues_that_no_step_would_survive(band, z):
    class Fast(cpm.Anisotropic):
        def eigenvalues(self, c, largest):
            return 0, 3

    with pytest.raises(cpm.InputError, match=r"Fast\.eigenvalues gave values from 0 to 3"):
        cpm.diffuse(band, z, Fast(0.02, 0.1), steps=1)


def test_what_solve_refuses(band, z):
    with pytest.raises(cpm.InputError, match=r"mean is 0.1 and not 0, and nothing pins .*band\.mean"):
        cpm.solve(band, z + 0.1)
    with pytest.raises(cpm.InputError, match="give fixed as well"):
        cpm.solve(band, z, values=1)
    with pytest.raises(cpm.InputError, match="source holds NaN"):
        cpm.solve(band, z.where(z > 0))
    with pytest.raises(cpm.InputError, match="give vectors"):
        cpm.divergence(band, z)
    assert not cpm.solve(band, 0).any()


def test_a_solve_that_does_not_converge():
    """One function for two spheres hides that they are apart, so neither loses what it takes in."""

    def closest(points):
        centres = np.sign(points[:, :1] + 1e-9) * [2, 0, 0]
        return centres + cpm.Sphere().closest_point(points - centres)

    band = cpm.Band.build(cpm.ClosestPointSurface(closest, [[-3, -1, -1], [3, 1, 1]]), 0.2)
    with pytest.raises(cpm.DivergenceError, match="solve does not converge"):
        cpm.solve(band, band.sample(lambda points: np.sign(points[:, 0])))


def test_a_reaction_that_changed_only_beyond_a_threshold_takes_no_old_store(band, z, tmp_path):
    def run(recovery):
        def nerve(u, t):
            return np.where(u < 0.3, 1.0, -u / recovery)

        return cpm.diffuse(
            band, 0.01 + 0 * z, cpm.Linear(0.01), time=1, reaction=nerve, store=tmp_path / "run"
        )

    np.testing.assert_array_equal(run(150), run(150))
    with pytest.raises(cpm.StoreError, match="has changed"):
        run(30)


def test_a_reaction_that_rounding_would_swallow_is_named(band, z, caplog):
    for offset in (0, 300):
        cpm.diffuse(band, offset + 0 * z, cpm.Linear(1), time=1, reaction=lambda u, t: 0 * u + 0.002)
        assert ("single precision" in caplog.text) == bool(offset)


def test_a_masked_array_is_refused(band, z):
    with pytest.raises(cpm.InputError, match="masked values"):
        cpm.diffuse(band, np.ma.masked_less(z.values, 0), cpm.Linear(1), time=0.1)


def test_a_crumb_that_nothing_pins_is_named(caplog):
    large, faces = (own := trimesh.creation.icosphere(2)).vertices, own.faces
    mesh = cpm.Mesh(np.r_[large, 0.08 * large + 1.5], np.r_[faces, faces + len(large)])
    band = cpm.Band.build(mesh, h=0.08)
    cpm.solve(band, 1, fixed=band.sample(lambda points: points[:, 2] < -0.7))
    assert "small pieces" in caplog.text
