"""The manual is true of the code: its examples run, its references are whole, and its links lead on."""

import inspect
import re
import shlex
from pathlib import Path

import pytest
from typer.main import get_command

import chunkcpm as cpm
from chunkcpm.cli import app

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
TUTORIAL = DOCS / "tutorial.md"
COMMANDS = get_command(app).commands


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def command_lines(page):
    """The arguments of each call of chunkcpm in a page's shell examples."""
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("chunkcpm ")]


def run_python(page):
    namespace = {"__name__": "__main__"}
    for example in blocks(page, "python"):
        exec(compile(example, page.name, "exec"), namespace)
    return namespace


def flags(command):
    return {flag for parameter in command.params for flag in parameter.opts if flag.startswith("--")}


def test_the_tutorial_runs_as_it_is_written_and_mends_the_jar(cli):
    said = ""
    for arguments in command_lines(TUTORIAL):
        status, output, errors = cli(*arguments)
        assert status == 0, errors
        said += output
    assert run_python(TUTORIAL)["smooth"].std() < 0.3

    for name in re.findall(r"\b(?:demo|out)/[\w.-]*\w", TUTORIAL.read_text()):
        assert Path(name).exists()
    for finding in ("Holes:", "Specks:", "Seams:", "Noise:"):
        assert finding in said
    scan, repaired, clean = map(float, re.findall(r"\.obj ([\d.]+) dB", said))
    assert scan + 4 < repaired < clean - 5


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and page != TUTORIAL],
    ids=lambda page: page.name,
)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len(run_python(page)) > 2


def test_shell_examples_use_options_that_exist():
    for page in PAGES:
        for name, *arguments in command_lines(page):
            used = {argument.partition("=")[0] for argument in arguments if argument.startswith("--")}
            assert used <= flags(COMMANDS[name]), page.name


def test_the_reference_lists_exactly_the_commands_and_their_options():
    text = (DOCS / "commands.md").read_text()
    assert set(re.findall(r"^\| `(\w+) ", text, re.MULTILINE)) == set(COMMANDS)
    assert set(re.findall(r"`(--[\w-]+)`", text)) == set().union(*map(flags, COMMANDS.values()))


@pytest.mark.parametrize(("module", "page"), [(cpm, "api.md"), (cpm.render, "pictures.md")])
def test_the_reference_has_every_public_name_with_its_own_parameters(module, page):
    text = (DOCS / page).read_text()
    for name in set(module.__all__) - {"render"}:
        assert f"`{name}" in text
        for listed in re.findall(rf"`{name}\((.*?)\)`", text):
            real = list(inspect.signature(getattr(module, name)).parameters)
            assert set(re.findall(r"(?<![*\w])\w+", listed)) <= set(real), name
            positional = re.findall(r"(?<![*\w])\w+\b(?!=)", listed)
            assert positional == real[: len(positional)], name


def anchors(page):
    headings = re.findall(
        r"^#+ (.*)", re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL), re.MULTILINE
    )
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere_and_every_page_and_picture_has_one():
    reached, broken = set(), []
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = (page.parent / name).resolve() if name else page
            reached.add(target)
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {name}#{anchor}")
    assert broken == []
    assert {*PAGES[1:], *DOCS.glob("images/*.jpg"), *DOCS.glob("images/*.png")} - reached == set()
