"""A run's record in its store: what the run is, how far it has come, and whether another is the same."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from importlib.metadata import version
from typing import Any, Self

import chunkcpm.denoising.method  # noqa: F401 - A record can name only a method that has been defined.
from chunkcpm.diffusion.contrast import Contrast, Survey
from chunkcpm.diffusion.problem import Problem
from chunkcpm.diffusion.users import Fingerprint
from chunkcpm.errors import InputError, StoreError, require_whole
from chunkcpm.storage.store import Store
from chunkcpm.version import __version__

Json = dict[str, Any]

REPAIR = "repair"
"""The key of the record that a repair's store has in place of a run's."""


@cache
def _versions() -> dict[str, str]:
    return {"chunkcpm": __version__} | {name: version(name) for name in ("numpy", "numba", "dask")}


@dataclass(frozen=True)
class RunRecord:
    """All that a store says of its run. docs/store-format.md specifies it as JSON."""

    problem: Problem
    channels: Sequence[str]
    is_colour: bool | None = None
    """None if the run began from an array, which does not say."""
    checkpoint_every: int | None = None
    job: Json | None = None
    """The file that the run began from, and the one that it writes."""
    source: Json = field(default_factory=dict)
    """What tells its input from another, where the picture itself is not at hand to compare."""
    versions: Mapping[str, str] = field(default_factory=_versions)
    constants: Mapping[str, int] = field(default_factory=dict)
    """The number of channels of each constant field that is stored."""
    snapshots: Sequence[int] = ()
    anchors: Sequence[int] = ()
    """The steps whose pictures are no snapshots, but are stored because the run needs them to go on."""
    patches: int = 0
    """The tasks of a round with wide ghosts, on which the last digits depend."""
    survey: Survey | None = None
    scheme_called: str | None = None
    """The scheme's name in the release that began the run, if that was another."""

    @classmethod
    def in_store(cls, store: Store) -> Self | None:
        """Read a store's record, if it holds a run."""
        record = store.record("run")
        return record and cls.from_json(record)

    @classmethod
    def of(cls, store: Store) -> Self:
        """Read the record of a store that must hold a run."""
        if store.record(REPAIR):
            raise StoreError(
                f"{store.folder} holds a repair, which has no snapshots",
                "`chunkcpm resume` writes its result, to any --output",
            )
        if (record := cls.in_store(store)) is None:
            raise StoreError(
                f"{store.folder} holds a band but no run: open it with Band.open, or name a run's store"
            )
        return record

    @classmethod
    def from_json(cls, record: Json) -> Self:
        record = _upgraded(record)
        measured = {name: record.pop(name) for name in ("roughness", "unresolved") if name in record}
        contrasts = record.pop("contrasts", None)
        survey = contrasts and Survey([Contrast(**each) for each in contrasts], **measured)
        return cls(Problem.from_json(record.pop("problem")), survey=survey, **record)

    def to_json(self) -> Json:
        lists = {name: list(getattr(self, name)) for name in ("channels", "snapshots", "anchors")}
        own = {name: value for name, value in vars(self).items() if name != "survey"}
        return (
            own | lists | {"problem": self.problem.to_json()} | (asdict(self.survey) if self.survey else {})
        )

    @property
    def is_finished(self) -> bool:
        return self.problem.steps in self.snapshots

    def as_begun(self, problem: Problem, may_widen: bool) -> Problem:
        """Let what a repeated call leaves open follow this run."""
        ghosts = self.problem.ghosts if may_widen else problem.ghosts
        scheme = self.problem.scheme if problem.scheme == self.scheme_called else problem.scheme
        return replace(problem, ghosts=ghosts, scheme=scheme)

    def repeated_by(self, call: Self, store: Store) -> Self:
        """Give this run with a repeated call's functions, job and interval; or refuse a call for another."""
        ours, theirs = (
            run.problem.identity() | run.source | {"channels": list(run.channels)} for run in (call, self)
        )
        for name in ours | theirs:
            if (here := ours.get(name)) != (there := theirs.get(name)):
                label = "the input's digest" if name == "digest" else name
                difference = (
                    "has changed" if isinstance(here, Fingerprint) else f"is {there} there and {here} here"
                )
                raise StoreError(
                    f"{store.folder} holds another run ({label} {difference})",
                    "resume that one, or use a new store",
                )
        return replace(
            self,
            problem=self.problem.with_functions_of(call.problem),
            job=call.job or self.job,
            checkpoint_every=call.checkpoint_every or self.checkpoint_every,
        )


def checked_interval(checkpoint_every: int | None, store: object) -> int | None:
    """Refuse an interval between checkpoints that is no count of steps, or that has no store."""
    if checkpoint_every is None:
        return None
    require_whole("checkpoint_every", checkpoint_every, 1)
    if store is None:
        raise InputError("checkpoints need a place: name a store as well")
    return int(checkpoint_every)


def _upgraded(record: Json) -> Json:
    """Give a copy of a record of any format version, as the newest would hold it."""
    record, problem = dict(record), dict(record["problem"])
    if "ghosts" not in problem and problem["scheme"] == "auto":  # Version 1.
        record["scheme_called"], problem["scheme"] = "auto", "classic"
    if "noise" in record:  # Version 2 kept it beside the method.
        problem["method"] = problem["method"] | {
            "noise": record.pop("noise"),
            "has_pixels": bool(record["job"]),
        }
    record.setdefault("source", record["job"]["source"] if record["job"] else {})
    return record | {"problem": problem}
