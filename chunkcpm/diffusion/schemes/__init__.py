"""The schemes. Each is one implementation of `Operators`."""

from chunkcpm.diffusion.operators import Operators
from chunkcpm.diffusion.schemes.auto import Auto
from chunkcpm.diffusion.schemes.classic import Classic
from chunkcpm.diffusion.schemes.paper import Paper

SCHEMES: dict[str, type[Operators]] = {scheme.name: scheme for scheme in (Auto, Paper, Classic)}

__all__ = ["SCHEMES", "Auto"]
