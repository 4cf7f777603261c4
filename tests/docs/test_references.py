"""What the manual names exists, and what exists is named in it."""

import inspect
import re

import pytest
import typer

import benchctl
from benchctl._cli import app
from manual import PAGES, ROOT, anchors, prose

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def commands(group, name=""):
    """The options of each command, and under "" those of benchctl itself."""
    found = {name: {"--help", *(x for p in group.params for x in p.opts + p.secondary_opts)}}
    for word, command in getattr(group, "commands", {}).items():
        found |= commands(command, f"{name} {word}".strip())
    return found


OPTIONS = commands(typer.main.get_command(app))


def quoted(page):
    return [" ".join(each.split()) for each in re.findall(r"`([^`]+)`", prose(page))]


@each_page
def test_links_lead_to_a_file_and_a_heading(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


@each_page
def test_commands_and_options_in_the_text_exist(page):
    for code in quoted(page):
        words = code.removeprefix("benchctl ")
        name = max((x for x in OPTIONS if f"{words} ".startswith(f"{x} ")), key=len, default="")
        assert name or words == code or words.startswith("--"), code
        if name or (words.startswith("--") and not words.startswith("--venv")):
            known = OPTIONS[name] if name else set().union(*OPTIONS.values())
            assert set(re.findall(r"--[a-z-]+", code)) <= known, code


@each_page
def test_our_files_that_the_text_names_exist(page):
    folders = "benchctl|sim_instruments|analysis|sequences|drivers|tests|benchmarks|examples"
    for code in quoted(page):
        for path in re.findall(rf"(?<!\S)(?:{folders})/\S*", code):
            assert (ROOT / path).exists(), path


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in prose(PAGES[0])] == []


def test_every_command_and_option_is_in_the_manual():
    listed = {*quoted(ROOT / "docs" / "commands.md"), "", "sim"}
    assert OPTIONS.keys() <= listed
    text = "".join(page.read_text("utf-8") for page in PAGES)
    told = {*re.findall(r"--[a-z-]+", text), "--output", "--reports"}  # as -o and --no-reports
    assert {x for each in OPTIONS.values() for x in each if x.startswith("--")} <= told


@pytest.mark.parametrize("name", benchctl.__all__)
def test_the_python_page_has_each_name_with_its_arguments(name):
    codes = quoted(ROOT / "docs" / "python.md")
    if inspect.isclass(thing := getattr(benchctl, name)):
        assert name in codes
        return
    forms = {inspect.Parameter.KEYWORD_ONLY: "{}=", inspect.Parameter.VAR_POSITIONAL: "*{}"}
    arguments = [
        forms.get(each.kind, "{}").format(each.name)
        for each in inspect.signature(thing).parameters.values()
    ]
    assert f"{name}({', '.join(arguments)})" in codes


@each_page
def test_no_row_of_a_table_is_wrapped(page):
    """Markdown ends a row at the end of its line."""
    rows = [line for line in prose(page).splitlines() if line.startswith("|")]
    assert [row for row in rows if not row.endswith("|")] == []
