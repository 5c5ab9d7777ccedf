"""Naming an output's files, and writing all of them or none."""

import filecmp
import io
import os
import re
import shutil
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from chunkcpm.errors import InputError, ResourceError
from chunkcpm.storage.folder import sync_folders

Writer = Callable[[BinaryIO], object]
Plan = dict[Path, Writer]
"""Each file of an output and what fills it, in the order of writing."""

_LONGEST_NAME = 240


def suffix_of(path: Path) -> str:
    """In lower case, and with what a .gz holds."""
    suffixes = [suffix.lower() for suffix in path.suffixes]
    return "".join(suffixes[-2:] if suffixes[-1:] == [".gz"] else suffixes[-1:])


def holding(content: bytes) -> Writer:
    return lambda stream: stream.write(content)


def copying(source: Path) -> Writer:
    def copy(stream: BinaryIO) -> None:
        with source.open("rb") as original:
            shutil.copyfileobj(original, stream)

    return copy


def written_by(writer: Writer) -> bytes:
    stream = io.BytesIO()
    writer(stream)
    return stream.getvalue()


class Destination:
    """The output file, and the names of the files that go with it."""

    def __init__(self, path: Path, inputs: Iterable[Path] = ()) -> None:
        self.path = path
        self.folder = path.parent
        self.suffix = suffix_of(path)
        self.warnings: list[str] = []
        """What the planned files cannot hold."""
        self._inputs = tuple(inputs)
        self._taken = {path.name.casefold()}

    def beside(self, suffix: str, label: str = "") -> Path:
        """A name that starts with the output's, so that two outputs can share a folder."""
        stem = re.sub(r"[^\w.-]+", "_", f"{self.path.stem}_{label[:80]}" if label else self.path.stem)
        name, number = stem + suffix, 1
        while name.casefold() in self._taken:
            number += 1
            name = f"{stem}_{number}{suffix}"
        return self.claim(name)

    def claim(self, name: str) -> Path:
        self._taken.add(name.casefold())
        return self.folder / name

    def carry(self, source: Path, home: Path, plan: Plan) -> str:
        """Plan a copy of a file that does not change, and return the output's reference to it.

        It keeps its place relative to `home`, unless that is outside the folder or holds something else.
        """
        target = self.folder / os.path.relpath(source, home)
        if not self._may_keep_name(source, target):
            target = self.beside(source.suffix, source.stem)
        else:
            self._taken.add(self.reference(target).casefold())
            if target.exists():
                return self.reference(target)
        plan[target] = copying(source)
        return self.reference(target)

    def reference(self, target: Path) -> str:
        return target.relative_to(self.folder).as_posix()

    def refuse(self, what: str, suffixes: Iterable[str]) -> InputError:
        return InputError(f"{self.path} cannot hold {what}: end its name in one of {', '.join(suffixes)}")

    def check(self, plan: Plan) -> None:
        for target in sorted(plan, key=lambda target: target != self.path):
            if len(os.fsencode(target.name)) > _LONGEST_NAME:
                raise InputError(f"{target} has too long a name: choose a shorter one")
            try:
                self._check_target(target)
            except OSError as error:
                raise InputError(f"{target} cannot be written ({error.strerror}): choose another") from None

    def write(self, plan: Plan) -> list[Path]:
        self.check(plan)
        folders = {folder for target in plan for folder in target.parents if not folder.exists()}
        # A fixed name, so that the next write clears away what a killed one left.
        staging = self.folder / f".{self.path.name}.partial"
        shutil.rmtree(staging, ignore_errors=True)
        try:
            staging.mkdir(parents=True)
            staged = {target: staging / str(number) for number, target in enumerate(plan)}
            for target, fill in plan.items():
                with staged[target].open("wb") as stream:
                    fill(stream)
                    stream.flush()
                    os.fsync(stream.fileno())
            # The output itself comes last: whoever finds it finds its textures too.
            targets = sorted(plan, key=lambda target: target == self.path)
            _move_all({target: staged[target] for target in targets})
            sync_folders({path.parent for path in (*targets, *folders)})
        except OSError as error:
            raise ResourceError(
                f"{self.path} was not written ({error}): free space or write elsewhere"
            ) from error
        finally:
            shutil.rmtree(staging, ignore_errors=True)
            for folder in sorted(folders, reverse=True):
                with suppress(OSError):  # Only a failure leaves the new folders empty.
                    folder.rmdir()
        return targets[::-1]

    def _may_keep_name(self, source: Path, target: Path) -> bool:
        if ".." in self.reference(target).split("/") or self.reference(target).casefold() in self._taken:
            return False
        if not target.resolve().is_relative_to(self.folder.resolve()):
            return False
        return not target.exists() or filecmp.cmp(source, target, shallow=False)

    def _check_target(self, target: Path) -> None:
        if target.is_dir():
            raise InputError(f"{target} is a folder: give the output a file's name")
        if target.exists() and any(source.exists() and target.samefile(source) for source in self._inputs):
            raise InputError(f"{target} is an input and would be overwritten: choose another output name")
        folder = next(folder for folder in target.absolute().parents if folder.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
            raise InputError(f"{folder} is not a folder that can be written: choose another for the output")


def _move_all(staged: dict[Path, Path]) -> None:
    """Put each staged file in its place; after a failure, put back what was there."""
    moves = []
    try:
        for target, source in staged.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            earlier = [(target, source.with_suffix(".old"))] if os.path.lexists(target) else []
            for old, new in [*earlier, (source, target)]:
                old.replace(new)
                moves.append((old, new))
    except BaseException:
        for old, new in reversed(moves):
            new.replace(old)
        raise
