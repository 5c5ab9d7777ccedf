"""The comparison of three filters that the paper makes on the torus and on the sphere."""

from chunkcpm.band import add_noise
from chunkcpm.diffusion import EdgeEnhancing, Gaussian, PeronaMalik
from chunkcpm.experiments.demo import Demo
from chunkcpm.experiments.texture import Painting
from chunkcpm.surfaces import Surface


def compare_filters(
    demo: Demo, surface: Surface, painting: Painting, *, deviation: float, time: float, elevation: float
) -> None:
    sigma, rho = demo.time(1e-4), demo.time(4e-4)
    band = demo.band(surface)
    clean = band.sample(painting)
    noisy = add_noise(clean, deviation)
    results = {"Noisy": noisy}
    for title, label, method in (
        ("Gaussian", "gaussian", Gaussian()),
        ("Perona–Malik", "perona-malik", PeronaMalik(lambda_rel=0.2, sigma=sigma)),
        ("Edge-enhancing", "edge", EdgeEnhancing(sigma=sigma, rho=rho, lambda_rel=0.04)),
    ):
        results[title] = demo.diffuse(band, noisy, method, label, time=demo.time(time))
    demo.show(band, {demo.rated(title, band, u, clean): u for title, u in results.items()}, 0, elevation)
    demo.save_figure(columns=2)
