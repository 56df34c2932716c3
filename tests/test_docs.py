"""The manual against the product."""

import importlib
import re
import shlex
import subprocess
import sys
from pathlib import Path

import click
import msgspec
import pytest

from harmonicd import client

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\(([^)\s]+)\)", text(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if "://" not in link and not (
            target.exists() and (not anchor or anchor in anchors(target))
        ):
            broken.append(link)
    assert broken == []


def test_the_readme_lists_every_page():
    assert [p.name for p in PAGES[2:] if f"(docs/{p.name})" not in text(PAGES[0])] == []


@each_page
def test_commands_use_flags_that_exist(page):
    script = "".join(blocks(page, "sh")).replace("\\\n", " ")
    unknown = []
    for line in re.findall(r"^(?:harmonicd|python quickstart\.py(?! test)) (\w.*)", script, re.M):
        name, *words = shlex.split(re.split(r" [|>&]", line)[0], comments=True)
        command = importlib.import_module(f"harmonicd.commands.{name}").command
        if isinstance(command, click.Group):
            command = command.commands[words[0]]
        flags = {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)}
        used = {word.partition("=")[0] for word in words if word.startswith("--")}
        unknown += [(line, flag) for flag in used - flags - {"--help"}]
    assert unknown == []


def test_every_field_of_a_record_is_described():
    manual = text(ROOT / "docs" / "records.md") + text(ROOT / "docs" / "daemon.md")
    kinds = [getattr(client, name) for name in client.__all__]
    fields = {
        field
        for kind in kinds
        if isinstance(kind, type) and kind.__module__.endswith("records")
        for field in (field.name for field in msgspec.structs.fields(kind))
    }
    assert len(fields) > 50
    assert {field for field in fields if f"`{field}`" not in manual} == set()


def test_the_notebook_example_prints_what_the_page_says(tmp_path):
    page = ROOT / "docs" / "python.md"
    code = blocks(page, "python")[0]
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert printed == blocks(page, "text")[0]
