"""The examples in the docs run, and their links lead somewhere."""

import re
from pathlib import Path

import pytest

from rfq_quoter import load_desk

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def example(page, language):
    text = (ROOT / "docs" / page).read_text("utf-8")
    return re.search(rf"```{language}\n(.*?)```", text, re.DOTALL)[1]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_the_library_example_runs_on_the_example_desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("desk.toml").write_text(example("desk-file.md", "toml"), "utf-8")
    names = {}
    exec(example("library.md", "python"), names)
    assert names["model"].desk == load_desk("desk.toml")
    assert names["model"].diagnostics.warnings == ()
    assert 100 < names["quote"].price < 100.2
    assert names["ladder"] == sorted(names["ladder"])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name}" not in readme] == []
