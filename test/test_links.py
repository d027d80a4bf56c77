"""Whatever the manual points to is there: files, headings, pictures and make targets."""

import re
from collections import Counter
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def prose(page):
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text("utf-8"))


def anchors(page):
    """As GitHub makes them of the headings."""
    seen = Counter()
    for heading in re.findall(r"(?m)^#+ +(.*?) *$", prose(page)):
        text = re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", heading)
        anchor = re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-")
        yield f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor
        seen[anchor] += 1


def links(page):
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    found = re.findall(r"\]\(<?([^)\s>]+)|^\[[^]]+\]: +(\S+)|(?:src|href)=\"([^\"]+)", text, re.MULTILINE)
    return ["".join(groups) for groups in found]


def is_broken(page, link):
    """A link to another site is checked for its form only, since tests use no network."""
    address = urlsplit(link)
    if address.scheme:
        return address.scheme != "https" or "." not in address.netloc
    target = page.parent / unquote(address.path) if address.path else page
    return not target.exists() or bool(address.fragment and unquote(address.fragment) not in anchors(target))


def test_broken_links_are_told_from_sound_ones(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# The `k3` gain, in 1/s³\n## Twice\n## Twice\n```bash\n# comment\n[a](in_code.md)\n```\n`x[0](1)`\n"
        "[a](#the-k3-gain-in-1s³) [`b`](page.md#twice-1) [c](https://example.org/x)\n"
        "[d](#comment) [two\nlines](page.md#twice-2) ![e](gone.png) [f](htps://example.org)\n[g]: other.md\n",
        "utf-8",
    )
    broken = [link for link in links(page) if is_broken(page, link)]
    assert broken == ["#comment", "page.md#twice-2", "gone.png", "htps://example.org", "other.md"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_and_anchor_leads_somewhere(page):
    assert [link for link in links(page) if is_broken(page, link)] == []


def test_the_readme_leads_to_every_page_and_every_picture_is_shown():
    def targets(pages):
        return {(page.parent / urlsplit(link).path).resolve() for page in pages for link in links(page)}

    assert {page.resolve() for page in PAGES[1:]} <= targets(PAGES[:1])
    assert {picture.resolve() for picture in (ROOT / "docs" / "images").iterdir()} <= targets(PAGES)


def test_pages_that_messages_and_parameter_files_name_are_there():
    sources = [*(ROOT / "gyroless_attitude").rglob("*.py"), *(ROOT / "config").glob("*.yaml")]
    named = {name for path in sources for name in re.findall(r"docs/\w+\.md(?:#[\w-]+)?", path.read_text("utf-8"))}
    assert named
    assert [name for name in named if is_broken(PAGES[0], name)] == []


def test_every_make_target_in_the_manual_is_there():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    named = set(re.findall(r"(?m)(?:^|`)make ([a-z-]+)(?=`|$| +[A-Z#])", manual))
    assert "test" in named
    assert named <= set(re.findall(r"(?m)^([a-z-]+):", (ROOT / "Makefile").read_text("utf-8")))
