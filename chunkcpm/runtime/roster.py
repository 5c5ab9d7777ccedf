"""Which of a cluster's workers can do a call's tasks. The others are passed over, and left running."""

import asyncio
import logging
import uuid
from contextlib import suppress
from dataclasses import replace

from chunkcpm.errors import ChunkcpmError, ResourceError, StoreError
from chunkcpm.runtime import permits
from chunkcpm.runtime.link import SchedulerLink
from chunkcpm.runtime.permits import Permit, PermitError
from chunkcpm.storage.faults import attempts
from chunkcpm.storage.folder import Folder

log = logging.getLogger(__name__)

# What a worker answers that has gone, or whose threads have been shut down.
_LEAVING = (OSError, RuntimeError, asyncio.CancelledError)


class UnfitWorkersError(ResourceError):
    """The workers lack chunkcpm, or cannot see a folder."""


class Roster:
    """The permit of a call, and the workers that have been found unfit to work under it."""

    def __init__(self, link: SchedulerLink) -> None:
        self._link = link
        self.permit = Permit(_new_name(), None, ())
        self._is_issued = False
        self.unfit: dict[str, str] = {}
        """The reason for each worker, by address."""
        self._reported: set[str] = set()

    def keep_permits_in(self, home: Folder, sources: tuple[Folder, ...]) -> None:
        """Keep permits in this scratch folder."""
        self.permit, self._is_issued = Permit(_new_name(), home, sources), False

    def add_source(self, folder: Folder) -> None:
        self.permit = replace(self.permit, sources=(*self.permit.sources, folder))

    def issue(self) -> Permit:
        if not self._is_issued:
            self.permit.issue()
            self._is_issued = True
        return self.permit

    def revoke(self) -> None:
        """Withdraw the permit. Later tasks get a new one."""
        permit, was_issued = self.permit, self._is_issued
        self.permit, self._is_issued = replace(permit, name=_new_name()), False
        if was_issued:
            with suppress(ChunkcpmError):  # Then tasks cannot reach the folder either.
                permit.revoke()

    def require_most_fit(self) -> None:
        """Refuse if most workers are unfit: one bad host is bad luck, but many mean a mistake."""
        if len(self.probe_workers()) < 2 * len(self.unfit):
            raise self._refusal()

    def probe_workers(self) -> list[str]:
        """Ask every worker whether it is fit, and return those that answered."""
        answers = self._link.ask(self._link.client.run, permits.probe, self.issue(), on_error="return")
        answers = {worker: answer for worker, answer in answers.items() if not isinstance(answer, _LEAVING)}
        self.unfit = {
            worker: answer
            if isinstance(answer, str)
            else f"lacks chunkcpm {self.permit.version} ({answer}): install that version on every worker"
            for worker, answer in answers.items()
            if answer is not None
        }
        if self.unfit:
            self._require_permit()
        return list(answers)

    def fit_workers(self) -> list[str]:
        """Return the workers that answer now, and are fit."""
        return [worker for worker in self.probe_workers() if worker not in self.unfit]

    def chosen(self) -> dict[str, int] | None:
        """Return the threads of each worker to use, or None for any. If none is fit, wait a while for one."""
        for _ in attempts():
            present = self._link.ask(self._link.client.nthreads) if self.unfit else {}
            if present.keys().isdisjoint(self.unfit):
                return None
            if fit := {worker: threads for worker, threads in present.items() if worker not in self.unfit}:
                for worker in self.unfit.keys() - self._reported:
                    log.warning("Going on without the worker %s, which %s.", worker, self.unfit[worker])
                self._reported.update(self.unfit)
                return fit
            refusal = self._refusal()
            self.probe_workers()
        raise refusal

    def _require_permit(self) -> None:
        try:
            self.permit.check()
        except PermitError:
            raise StoreError(
                f"the scratch folder {self.permit.home} was removed, by a writer that took over or by a "
                "clean-up: resume when no other run is going"
            ) from None

    def _refusal(self) -> UnfitWorkersError:
        worker, reason = next(iter(self.unfit.items()))
        return UnfitWorkersError(f"the worker {worker} {reason}")


def _new_name() -> str:
    return f"permit-{uuid.uuid4().hex}"
