"""Fit every rule of `denoise` again, and write them to chunkcpm/denoising/rules.npz.

    python -m fitting

It needs the extra "benchmark", and about half an hour on one core, in 8 GiB.
Each part builds on those before.
"""

import argparse
import time
from itertools import islice
from pathlib import Path

import cv2
import numpy as np

from chunkcpm.denoising.rules import RULES_FILE
from fitting import band, measuring, pixels

Rules = dict[str, np.ndarray]


def fit_noise(rules: Rules, effort: float) -> None:
    for components, pictures in ((3, 24_000), (1, 18_000)):
        cases = measuring.cases(components, round(effort * pictures))
        rules |= measuring.fit_measuring(cases, round(effort * 10_000)).entries("noise", components)


def fit_band(rules: Rules, effort: float) -> None:
    examples = (each for each in pixels.noisy_examples(3, 10**6, rules) if each[0].shot.level)
    rules["odds"] = band.fit_odds(islice(examples, max(round(effort * 200), 8)))


def fit_pixels(rules: Rules, effort: float) -> None:
    for components, pictures in ((3, 6000), (1, 3000)):
        cases = [
            pixels.Case(example, noise, band.from_band(example.shot.noisy, noise, rules["odds"]))
            for example, noise in pixels.noisy_examples(components, round(effort * pictures), rules)
        ]
        for stage, rule in enumerate(pixels.fit_stages(cases, round(effort * 24_000))):
            rules |= rule.entries(f"stage{stage}", components)


PARTS = {"noise": fit_noise, "band": fit_band, "pixels": fit_pixels}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS), help="keep the other parts")
    parser.add_argument("--effort", type=float, default=1.0, help="scales the pictures and the steps")
    parser.add_argument("--output", type=Path, default=RULES_FILE)
    asked = parser.parse_args()
    cv2.setNumThreads(1)
    fitted: Rules = dict(np.load(RULES_FILE)) if RULES_FILE.exists() else {}
    for name in (name for name in PARTS if name in asked.only):
        PARTS[name](fitted, asked.effort)
        np.savez_compressed(asked.output, **fitted)
        print(f"{name}: fitted after {time.process_time():.0f} s", flush=True)
