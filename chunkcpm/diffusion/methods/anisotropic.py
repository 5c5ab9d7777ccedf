"""Diffusion that follows the picture's structure tensor: the paper's Algorithm 1."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from chunkcpm.diffusion.contrast import Parts
from chunkcpm.diffusion.method import Flow, Setting
from chunkcpm.diffusion.methods.steered import RHO, SIGMA, Steered
from chunkcpm.diffusion.operators import Operators
from chunkcpm.diffusion.problem import Problem
from chunkcpm.diffusion.users import Fingerprint, called
from chunkcpm.engine.field import Field, formula
from chunkcpm.errors import InputError
from chunkcpm.kernels.stencils import Rows

_ROUNDING = 1e-5


class Tensor(NamedTuple):
    """What Algorithm 1 finds."""

    orientation: Field
    """The coherence c, and then the edge direction."""
    G: Field


def diffusion_tensor(
    operators: Operators,
    u: Iterable[Field],
    shares: Sequence[float],
    sigma: float,
    rho: float,
    eigenvalues: Callable[[Field], Field],
) -> Tensor:
    """Build G[u] by the paper's Algorithm 1. Times are in cells squared."""
    normal = operators.frame.normal  # 1. The tangent basis Q follows from it.
    u_sigma = (operators.heat_before_gradient(v, sigma) for v in u)  # 2
    J = operators.outer_product(u_sigma, shares, rho)  # 3. ∇u_σ ∇u_σᵀ
    J_rho = operators.heat_of_tensor(J, rho)  # 4
    orientation = operators.orientation(J_rho, normal)  # 5 and 6. QᵀJQ, and its c = μ₁ − μ₂ and ω
    kappa = eigenvalues(orientation)  # 7. κ₁ and κ₂
    return Tensor(orientation, operators.anisotropic_tensor(kappa, orientation))  # 8. Q(κ₁ω⊥ω⊥ᵀ + κ₂ωωᵀ)Qᵀ


@dataclass(frozen=True)
class Anisotropic(Steered):
    """The base of the methods that smooth differently along the picture's edges and across them.

    `sigma` is the heat time before the gradient is taken, and `rho` that of the structure tensor.
    `weights` gives each channel its share of that tensor. A subclass defines `eigenvalues`.
    """

    sigma: float
    rho: float
    _: KW_ONLY
    weights: Sequence[float] | None = None

    def __post_init__(self) -> None:
        self._validate(times=["sigma", "rho"])

    @abstractmethod
    def eigenvalues(self, c: Rows, largest: float) -> tuple[ArrayLike, ArrayLike]:
        """Give the diffusivities across the edge and along it, each from 0 to 1.

        `c` is an array of the coherence at some nodes, and `largest` its maximum on the initial picture.
        """

    @classmethod
    def defaults(cls, pixel_size: float) -> dict[str, float]:
        return {"sigma": SIGMA * pixel_size * pixel_size, "rho": RHO * pixel_size * pixel_size}

    @property
    def heat_times(self) -> dict[str, float]:
        return {"sigma": self.sigma, "rho": self.rho}

    def flow(self, setting: Setting, anchor: Parts) -> Flow:
        operators, in_cells = setting.operators, setting.problem.in_cells

        def eigenvalues(orientation: Field) -> Field:
            largest = setting.largest(orientation)
            return formula(lambda rows: self.kappa(rows[:, 0], largest()), orientation, channels=2)

        u, sigma, rho = setting.contrast.normalised(anchor), in_cells(self.sigma), in_cells(self.rho)
        G = diffusion_tensor(operators, u, setting.shares, sigma, rho, eigenvalues).G
        return Flow(lambda u, steps, tau: operators.anisotropic_steps(u, G, len(steps), tau), [G])

    def span_steps(self, problem: Problem, start: int) -> int:
        # Less than one of a stride's steps would only cost more.
        return max(super().span_steps(problem, start), min(problem.operators.stride, 2))

    def stride(self, problem: Problem) -> int:
        return problem.operators.stride

    def fingerprint(self) -> Fingerprint:
        with np.errstate(all="ignore"):
            return Fingerprint(self.kappa(np.geomspace(1e-6, 1, 25, dtype=np.float32), 0.5))

    def kappa(self, c: Rows, largest: float) -> Rows:
        """Give the `eigenvalues` as two columns, and refuse those that no step would survive."""
        what, kappa = f"{type(self).__name__}.eigenvalues", np.empty((len(c), 2), np.float32)
        answer = called(what, self.eigenvalues, c.copy(), largest)
        try:
            kappa[:, 0], kappa[:, 1] = answer
        except (TypeError, ValueError):
            raise InputError(
                f"{what} did not give two arrays of the shape of c: return (across, along)"
            ) from None
        low, high = kappa.min(), kappa.max()
        if not (low >= -_ROUNDING and high <= 1 + _ROUNDING):
            raise InputError(
                f"{what} gave values from {low:g} to {high:g}: keep them from 0 to 1, also where c is 0, "
                "and scale the time for faster diffusion"
            )
        return kappa
