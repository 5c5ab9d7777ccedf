"""The measurements behind docs/figures.md. Run one from the checkout: python -m benchmarks.torus."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # The benchmarks share the tests' shapes.
