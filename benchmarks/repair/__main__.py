"""python -m benchmarks.repair DATA [TRIAL ...] [--scans room head] [--keep FOLDER]

DATA holds room/poly.glb, meshroom/texturedMesh.obj, head/head.obj and images/; docs/figures.md says where
those come from. The trials are the functions of quality.py and cost.py that are listed here.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.repair import cost, quality
from benchmarks.repair.scans import FILES, Scan

ON_SCANS = [
    quality.as_it_comes,
    quality.steps,
    quality.holes,
    quality.unseen,
    quality.specks,
    quality.sharpen,
    quality.other_commands,
]
ON_THEIR_OWN = [quality.clean, cost.everything, cost.large]


def main() -> None:
    names = [trial.__name__ for trial in ON_SCANS + ON_THEIR_OWN]
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("trials", nargs="*", help=", ".join(names))
    parser.add_argument("--scans", nargs="+", default=list(FILES), choices=list(FILES))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="keep the damaged and the repaired files here")
    asked = parser.parse_args()
    if unknown := set(asked.trials) - set(names):
        parser.error(f"there is no trial {min(unknown)}")
    on_scans, others = (
        [trial for trial in trials if trial.__name__ in (asked.trials or names)]
        for trials in (ON_SCANS, ON_THEIR_OWN)
    )
    with tempfile.TemporaryDirectory() as temporary:

        def run(trial, name, subject) -> None:
            folder = (asked.keep or Path(temporary)) / f"{trial.__name__}-{name}"
            folder.mkdir(parents=True, exist_ok=True)
            for line in trial(subject, folder, np.random.default_rng(asked.seed)):
                print(f"{trial.__name__:12} {name:9} {line}", flush=True)

        for name in asked.scans if on_scans else ():
            scan = Scan.read(asked.data / FILES[name])
            for trial in on_scans:
                run(trial, name, scan)
        for trial in others:
            run(trial, "", asked.data)


if __name__ == "__main__":
    main()
