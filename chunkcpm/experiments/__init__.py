"""The paper's five experiments and a scroll, on built-in or on real data."""

from chunkcpm.experiments.catalogue import DEMOS, run_demo

__all__ = ["DEMOS", "run_demo"]
