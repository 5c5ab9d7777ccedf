"""The scheme "paper"."""

from chunkcpm.diffusion.operators import Operators


class Paper(Operators):
    """The paper's formulas as they stand, with a new tensor for every step."""

    name = "paper"
