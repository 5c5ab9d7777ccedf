"""Measure the sharp step, for docs/figures.md. Name sections to run only those."""

import sys

import numpy as np
from ridges import GROUNDS, contrast_kept, denoised_ridges, distance_from_a_finer_run
from shapes import in_cells

import chunkcpm as cpm
from chunkcpm.experiments import torus
from chunkcpm.experiments.demo import psnr

SCHEMES = ("auto", "classic", "paper")


def contrast() -> None:
    for ground in GROUNDS:
        for period in (6, 4):
            for scheme in SCHEMES[:2]:
                kept = [contrast_kept(ground, period, angle, scheme) for angle in np.arange(0, 180, 15)]
                print(
                    f"{ground}, {period} cells apart, {scheme}: {min(kept):.3f} to {max(kept):.3f}",
                    flush=True,
                )


def noise() -> None:
    for ground in GROUNDS:
        print(
            f"ridges, {ground}:", *(f"{s} {denoised_ridges(ground, s):.2f} dB" for s in SCHEMES), flush=True
        )
    band = cpm.Band.build(cpm.Torus(), 0.0125)
    clean = band.sample(torus.stripes)
    for scheme in SCHEMES[:2]:
        u = cpm.diffuse(band, cpm.add_noise(clean, 0.2), in_cells("edge", band.h), time=1.2e-3, scheme=scheme)
        print(f"the torus's stripes, {scheme}: {psnr(band, u, clean):.2f} dB")


def convergence() -> None:
    for name in ("edge", "coherence"):
        for reference in SCHEMES[:2]:
            for scheme in ("auto", "paper"):
                found = (distance_from_a_finer_run(name, h, scheme, reference) for h in (0.05, 0.025))
                print(f"{name}, {scheme} from {reference}:", *(f"{each:.1e}" for each in found), flush=True)


if __name__ == "__main__":
    for section in (contrast, noise, convergence):
        if section.__name__ in (sys.argv[1:] or [section.__name__]):
            section()
