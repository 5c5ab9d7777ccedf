"""Declare options as the fields of a dataclass, and offer them as a function's keywords."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import Field, dataclass, field, fields
from functools import wraps
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])
G = TypeVar("G")


@dataclass(frozen=True)
class Declaration:
    """What an option means, and how it is typed on the command line."""

    help: str
    metavar: str | None = None
    flag: str | None = None
    """The flag, if it is not the field's own name."""
    typed: Any = None
    """The type that the command line takes, if it is not the field's own."""
    parse: Callable[[Any], Any] | None = None
    """Turns that into the field's value."""
    is_flag: bool = True
    """False for an option that only Python can give."""


def option(help: str, metavar: str | None = None, *, default: Any = None, **typing: Any) -> Any:
    """Declare a dataclass's field as an option. `typing` holds further fields of `Declaration`."""
    return field(default=default, metadata={Declaration: Declaration(help, metavar, **typing)})


def declared(group: Any, without: Collection[str] = ()) -> list[tuple[Field[Any], Declaration]]:
    """List the options of a dataclass, but for those named."""
    return [(each, each.metadata[Declaration]) for each in fields(group) if each.name not in without]


def gathered(group: type[G], options: Mapping[str, Any]) -> G:
    """Make a dataclass of those of the `options` that are its fields."""
    return group(**{each.name: options[each.name] for each, _ in declared(group) if each.name in options})


def accepts(*groups: type, without: Collection[str] = ()) -> Callable[[F], F]:
    """Let a function's `**options` take the fields of these dataclasses only, and show them in `help()`."""

    def decorate(function: F) -> F:
        signature = inspect.signature(function)
        own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        offered = [pair for group in groups for pair in declared(group, [*without, *signature.parameters])]
        keywords = [
            inspect.Parameter(
                each.name, inspect.Parameter.KEYWORD_ONLY, default=each.default, annotation=each.type
            )
            for each, _ in offered
        ]
        signature = signature.replace(parameters=[*own, *keywords])

        @wraps(function)
        def checked(*arguments: Any, **options: Any) -> Any:
            if unknown := options.keys() - signature.parameters.keys():
                raise TypeError(f"{function.__name__}() got an unexpected keyword argument {min(unknown)!r}")
            return function(*arguments, **options)

        described = "\n".join(f"{each.name}: {declaration.help}" for each, declaration in offered)
        checked.__doc__ = f"{inspect.getdoc(function)}\n\n{described}"
        vars(checked)["__signature__"] = signature
        return cast(F, checked)

    return decorate
