"""Turn declared options into flags, and declare those that only the command line has."""

import inspect
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, ClassVar

import typer

from chunkcpm.options.declaring import declared, option
from chunkcpm.options.running import MEMORY_HELP

Command = Callable[..., None]


def flag(text: str, metavar: str | None = None, *names: str, group: str | None = None) -> Any:
    """Describe a flag. --help lists it under the title `group`."""
    return typer.Option(*names, help=text, metavar=metavar, show_default=False, rich_help_panel=group)


Store = Annotated[str, typer.Argument(metavar="RUN.zarr", help="A run's store: a folder or a URL.")]
Step = Annotated[int | None, flag("The snapshot's step. Default: the last.", "N")]
MovedInput = Annotated[Path | None, flag("Where the run's input is now, if it has moved.", "FILE")]
Memory = Annotated[str | None, flag(MEMORY_HELP, "2GiB")]


@dataclass(frozen=True)
class ClusterOptions:
    """Where a command's tasks run, and how much it says. These are the keywords of `console.working`."""

    title: ClassVar[str] = "Workers"

    workers: int | None = option("Start a local cluster of so many processes.", "N")
    scheduler: str | None = option("Join a dask cluster, by address or scheduler file.", "ADDRESS")
    cores: int | None = option("Plan for so many cores, if the cluster is yet to grow.", "N")
    slurm_jobs: int | None = option("Get the workers from so many SLURM jobs.", "N")
    slurm_cores: int | None = option("The cores of each job. Default: 16.", "N")
    slurm_memory: str | None = option("The memory of each job. Default: 2GiB for each core.", "32GiB")
    slurm_minutes: int | None = option(
        "The wall time of each job, which is then replaced. Default: 240.", "N"
    )
    slurm_queue: str | None = option("The partition for the jobs.", "NAME")
    slurm_account: str | None = option("The account for the jobs.", "NAME")
    slurm_interface: str | None = option("The network by which jobs reach this machine, such as ib0.", "NAME")
    quiet: bool = option("Print only warnings and errors.", default=False)

    def flags(self) -> list[str]:
        """Return the flags that ask for the same workers again."""
        given = {name: value for name, value in vars(self).items() if value is not None and name != "quiet"}
        return [part for name, value in given.items() for part in (f"--{name.replace('_', '-')}", str(value))]


def flags_of(*groups: type, without: Collection[str] = ()) -> Callable[[Command], Command]:
    """Give a command a flag for each option of these dataclasses. Those given arrive in its `**options`."""
    offered = {
        field.name: (field, declaration, vars(group)["title"])
        for group in groups
        for field, declaration in declared(group, without)
        if declaration.is_flag
    }

    def as_parameter(name: str) -> inspect.Parameter:
        field, declaration, title = offered[name]
        kind = declaration.typed or field.type
        spelling = declaration.flag or f"--{name.replace('_', '-')}"
        return inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=False if kind is bool else None,
            annotation=Annotated[kind, flag(declaration.help, declaration.metavar, spelling, group=title)],
        )

    def decorate(command: Command) -> Command:
        @wraps(command)
        def parsed(**arguments: Any) -> None:
            for name, (_, declaration, _) in offered.items():
                value = arguments.pop(name)
                if value is not None and value is not False and value != []:
                    arguments[name] = declaration.parse(value) if declaration.parse else value
            command(**arguments)

        own = [each for each in inspect.signature(command).parameters.values() if each.name != "options"]
        parameters = [*own, *map(as_parameter, offered)]
        vars(parsed)["__signature__"] = inspect.Signature(parameters)
        parsed.__annotations__ = {each.name: each.annotation for each in parameters}
        return parsed

    return decorate
