"""Every link in the manual, and every mention of it elsewhere, leads somewhere."""

import re
from pathlib import Path

REPO = Path(__file__).parents[1]
PAGES = [REPO / "README.md", *sorted(REPO.glob("docs/**/*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def links(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        yield link, (page.parent / path).resolve() if path else page, anchor


def test_every_relative_link_and_anchor_resolves():
    broken = [
        f"{page.relative_to(REPO)}: {link}"
        for page in PAGES
        for link, target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_every_table_has_even_rows():
    """A bar in a cell must be escaped, also inside backticks."""
    tables = [
        (page.name, table.splitlines())
        for page in PAGES
        for table in re.findall(r"(?:^ *\|.*\n?)+", prose(page), re.MULTILINE)
    ]
    uneven = [
        f"{name}: {row}"
        for name, rows in tables
        for row in rows
        if len(re.findall(r"(?<!\\)\|", row)) != rows[0].count("|") - rows[0].count("\\|")
    ]
    headless = [f"{name}: {rows[0]}" for name, rows in tables if not re.fullmatch(r"[ |:-]+", [*rows, ""][1])]
    assert tables and uneven + headless == []


def test_the_readme_lists_every_page():
    listed = {target for _, target, _ in links(PAGES[0])}
    assert PAGES[1:] and [page for page in PAGES[1:] if page.resolve() not in listed] == []


def test_every_page_that_code_or_a_config_names_exists():
    patterns = ("boostd/**/*.py", "benchmarks/*.py", "deploy/**/*", "systemd/*", "*.yml", "Makefile")
    files = [file for pattern in patterns for file in REPO.glob(pattern) if file.is_file()]
    named = [(file, page) for file in files for page in re.findall(r"docs/[\w/-]+\.md", file.read_text())]
    assert named and [(file, page) for file, page in named if not (REPO / page).exists()] == []
