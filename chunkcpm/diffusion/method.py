"""What every method has in common. A method is a short program over a scheme's operators."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self

from chunkcpm.diffusion.contrast import Contrast, Parts
from chunkcpm.diffusion.users import Fingerprint, name_of, plain_values
from chunkcpm.engine.field import Field
from chunkcpm.errors import InputError
from chunkcpm.kernels.stencils import Rows
from chunkcpm.kernels.sweeps import picture_parts
from chunkcpm.surfaces.sites import Sites

if TYPE_CHECKING:
    from chunkcpm.diffusion.operators import Operators
    from chunkcpm.diffusion.problem import Problem
    from chunkcpm.io import Document

Advance = Callable[[Parts, range, float], Parts]
"""Takes a picture, the numbers of some steps and their length τ in cells², and gives the picture after."""

_LAYERS_PER_ROOT_OF_TIME = 2.5
_OWN = "own"

_stock: dict[str, type["Method"]] = {}
"""The package's own methods by name. They are the only classes that a stored record can bring to life."""


class Flow(NamedTuple):
    """How a picture moves during one span."""

    advance: Advance
    held: Sequence[Field] = ()
    """The fields that every step of the span reads, such as G."""


@dataclass
class Setting:
    """All that a method may use, for one group of channels that share a tensor."""

    problem: "Problem"
    operators: "Operators"
    channels: slice
    shares: tuple[float, ...]
    """Each channel's weight in the tensor."""
    contrast: Contrast
    constants: Mapping[str, Field]
    unmeasured: Field | None = None
    """The field whose maximum the survey has yet to find."""
    _made: dict[Any, Any] = field(default_factory=dict)

    def largest(self, measure: Field) -> Callable[[], float]:
        """Promise the maximum that the first channel of `measure` has for the run's initial picture.

        The promise may be called in a kernel, since the survey runs before any of those.
        """
        contrast = self.contrast
        if contrast.largest is None:
            self.unmeasured = measure
        return lambda: contrast.largest or 0.0

    def once(self, key: Any, make: Callable[[], Field]) -> Field:
        """Make a field that does not change during the run, and keep it."""
        if key not in self._made:
            self._made[key] = make()
            self.operators.frame.keep(self._made[key])
        return self._made[key]


class Constants(Protocol):
    """Takes over the fields that a method was given, so that the run stores them."""

    def is_field(self, value: object) -> bool:
        """Tell whether a value has a row for each node."""

    def add(self, name: str, value: Any) -> tuple[list[float], list[float]]:
        """Keep a field under a name, and give the lowest and the highest value of each channel."""


class PixelStage(Protocol):
    """The part of a method's work that is done at a file's own pixels, and not on the band."""

    @property
    def working_bytes(self) -> int:
        """The memory that it takes."""

    @property
    def constants(self) -> Mapping[str, Callable[[], Callable[[Sites], Rows]]]:
        """What makes the picture of each constant field, of one channel, that the method needs."""

    def finished(self, sites: Sites, from_band: Rows) -> Rows:
        """Give the result at some pixels, from the last snapshot there."""


class Method(ABC):
    """The base of all methods. Each is a frozen dataclass of its parameters."""

    name: ClassVar[str]
    activity: ClassVar[str] = "Diffusing"
    """The stage's name in reports of progress."""
    keeps_range: ClassVar[bool] = True
    """Whether no value can leave the initial range. A constant picture then stays as it is."""
    follows_picture: ClassVar[bool] = False
    """Whether its tensor depends on the picture."""
    needs_survey: ClassVar[bool] = True
    mirrors_start: ClassVar[bool] = True
    """Whether the initial picture is to be mirrored at a no-flux rim before the method sees it."""
    own_call: ClassVar[str] = ""
    """The function that must pose its problem, if `diffuse` cannot."""
    has_width: ClassVar[bool] = False
    """Whether it smooths to a width that follows from the time."""
    texels_in_a_cell: ClassVar[float] = 1.0
    """How wide a cell may be, where it filters a soft texture with its default parameters."""

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls) and cls.__module__.startswith("chunkcpm."):
            _stock[cls.name] = cls

    @abstractmethod
    def flow(self, setting: Setting, anchor: Parts) -> Flow:
        """Describe the steps of a span that begins with the picture `anchor`."""

    @abstractmethod
    def span_steps(self, problem: "Problem", start: int) -> int:
        """Give the length of the span that begins at a step. One flow serves for a whole span."""

    def stride(self, problem: "Problem") -> int:
        """Give the number of steps that are taken as one. A picture in between is a side branch."""
        return 1

    def ghost_layers(self, problem: "Problem", duration: float) -> int:
        """Give the depth beyond which a wall changes a leg of this duration by less than rounding does.

        Diffusion carries its effect as far as the root of the time, and each tensor carries it further.
        """
        steering = problem.in_cells(sum(self.heat_times.values()))
        return math.ceil(_LAYERS_PER_ROOT_OF_TIME * math.sqrt(duration * self.fastest + 2 * steering)) + 1

    @property
    def fastest(self) -> float:
        """The largest diffusivity, which limits the length of a step."""
        return 1.0

    @property
    def heat_times(self) -> dict[str, float]:
        """The times for which a picture is smoothed in order to steer it."""
        return {}

    @property
    def channel_weights(self) -> Sequence[float] | None:
        """Each channel's weight in the common tensor, if they differ."""
        return None

    def parts(self, channels: int) -> list[slice]:
        """Give the ranges of channels that are swept together, or refuse so many channels."""
        return picture_parts(channels)

    def pixel_stage(self, problem: "Problem", document: "Document") -> PixelStage | None:
        """Give the work that is done at a file's own pixels, if there is any."""
        return None

    def detached(self, constants: Constants) -> Self:
        """Hand the method's fields to a run, and give the method that refers to them."""
        return self

    def attached(self, constant: Callable[[str], Any]) -> Self:
        """Undo `detached`, with a function that gives a stored field by its name."""
        return self

    def facts(self, problem: "Problem") -> dict[str, str]:
        """Put the method and its problem into words, by topic. The topic "filter" must be among them."""
        values = {"h": problem.h, **self.parameters(), "time": problem.time}
        listed = ", ".join(
            f"{name} {value:.4g}" if isinstance(value, float) else f"{name} {value}"
            for name, value in values.items()
            if value is not None and value is not False
        )
        settings = f"scheme {problem.scheme}, boundary {problem.boundary}, ghosts {problem.ghosts}"
        return {"filter": f"{self.label}: {listed} ({problem.steps} steps), {settings}"}

    @property
    def is_stock(self) -> bool:
        """Whether the package can make it again from its record."""
        return _stock.get(getattr(self, "name", "")) is type(self)

    @property
    def label(self) -> str:
        return self.name if self.is_stock else name_of(type(self))

    def parameters(self) -> dict[str, Any]:
        """Give the parameters that tell one run from another, as JSON would give them back."""
        own: Any = self
        names = [each.name for each in fields(own) if each.compare] if is_dataclass(own) else []
        return plain_values({name: getattr(self, name) for name in names})

    def fingerprint(self) -> Fingerprint:
        """Give some values of whatever a user may override, by which a changed class is noticed."""
        return Fingerprint(())

    def identity(self) -> dict[str, Any]:
        """Give all that must agree if a stored run is to go on with this method."""
        own = {} if self.is_stock else {"the method's code": self.fingerprint()}
        return {"method": self.label} | self.parameters() | own

    def to_json(self) -> dict[str, Any]:
        if self.is_stock:
            return {"name": self.name} | self.parameters()
        own = {"called": self.label, "given": self.parameters(), "answers": self.fingerprint().values}
        return {"name": _OWN} | own

    @classmethod
    def from_json(cls, parameters: dict[str, Any]) -> Self:
        """Undo `to_json`, but for the name."""
        return cls(**parameters)


@dataclass(frozen=True)
class AbsentMethod(Method):
    """Stands for a user's own method in a stored run. A store only names it, so it cannot take a step."""

    called: str
    given: dict[str, Any]
    answers: Sequence[float] = field(default=(), repr=False)

    def flow(self, setting: Setting, anchor: Parts) -> Flow:
        raise self._refusal()

    def span_steps(self, problem: "Problem", start: int) -> int:
        raise self._refusal()

    @property
    def label(self) -> str:
        return self.called

    def parameters(self) -> dict[str, Any]:
        return self.given

    def fingerprint(self) -> Fingerprint:
        return Fingerprint(self.answers)

    def _refusal(self) -> InputError:
        return InputError(f"a store only names the method {self.called}: give an object of that class")


def require_method(method: object) -> None:
    """Refuse anything that `diffuse` cannot take as its method."""
    if not isinstance(method, Method):
        raise InputError(f"{method!r} is not a method: give Gaussian(), EdgeEnhancing(…) or the like")
    if method.own_call:
        raise InputError(f"that method poses its own problem: call {method.own_call}")


def method_from_json(record: dict[str, Any]) -> Method:
    """Make a recorded method again. Nothing that the record names is ever imported."""
    parameters = {name: value for name, value in record.items() if name != "name"}
    if record["name"] in _stock:
        return _stock[record["name"]].from_json(parameters)
    return AbsentMethod(**parameters) if record["name"] == _OWN else AbsentMethod(record["name"], parameters)
