"""Help that lists a command's options in groups, and ends with examples."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

_OTHERS = "Other options"


class _WithExamples:
    epilog: str | None

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        """Print each line of the epilog unwrapped, so that it can be pasted into a shell."""
        if self.epilog:
            with formatter.section("Examples"):
                for line in self.epilog.splitlines():
                    formatter.write(f"  {line}\n")


class Program(_WithExamples, TyperGroup):
    """The list of commands."""


class GroupedCommand(_WithExamples, TyperCommand):
    """A command whose flags are listed under the titles of the dataclasses that declare them."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            is_argument = parameter.param_type_name == "argument"
            title = "Arguments" if is_argument else getattr(parameter, "rich_help_panel", None) or _OTHERS
            if record := parameter.get_help_record(ctx):
                groups.setdefault(title, []).append(record)
        for title in sorted(groups, key=_OTHERS.__eq__):
            with formatter.section(title):
                formatter.write_dl(groups[title], col_max=26)


def with_examples(*examples: str) -> dict[str, Any]:
    """Return the keywords of a command whose help ends with these arguments of `chunkcpm`."""
    return {"cls": GroupedCommand, "epilog": "\n".join(f"chunkcpm {example}" for example in examples)}
