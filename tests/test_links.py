"""Links lead somewhere, both in a clone and on the built site. Nothing is fetched."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
SOURCES = [*PAGES, ROOT / "examples" / "README.rst", *sorted(ROOT.glob("examples/*.py"))]
FENCED = re.compile(r"^```.*?^```", re.DOTALL | re.MULTILINE)
# The site gives anchors to headings down to this level: myst_heading_anchors in docs/conf.py.
HEADING = re.compile(r"^#{1,3} (.*)", re.MULTILINE)
NAMED_FILE = re.compile(r"(?<![\w/.])((?:examples|docs|tests|benchmarks)/[\w/-]+\.\w+)")


def anchors(page):
    headings = HEADING.findall(FENCED.sub("", page.read_text(encoding="utf-8")))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def is_on_site(entry, root):
    """Whether a table of contents may list it. The gallery's pages are made from the examples."""
    if entry.startswith("gallery/"):
        name = entry.removeprefix("gallery/")
        return (root / "examples" / ("README.rst" if name == "index" else f"{name}.py")).exists()
    return any((root / "docs" / f"{entry}.{kind}").exists() for kind in ("md", "rst"))


def dead_links(page, root):
    """Of Markdown links, tables of contents, and files that the text names by their paths."""
    text = page.read_text(encoding="utf-8")
    dead = [name for name in NAMED_FILE.findall(text) if not (root / name).exists()]
    for contents in re.findall(r"^```\{toctree\}(.*?)^```", text, re.DOTALL | re.MULTILINE):
        entries = re.findall(r"^[\w/-]+$", contents, re.MULTILINE)
        dead += [entry for entry in entries if not is_on_site(entry, root)]
    prose = re.sub(r"`[^`\n]*`", "", FENCED.sub("", text)) if page.suffix == ".md" else ""
    for link in re.findall(r"\]\((?!https?:|mailto:)([^)\s]+)\)", prose):
        name, _, anchor = link.partition("#")
        target = (page.parent / name).resolve() if name else page
        # What Sphinx generates is not in a fresh clone.
        is_generated = name.startswith(("gallery/", "generated/", "docs/gallery/"))
        if is_generated or not target.exists() or (anchor and anchor not in anchors(target)):
            dead.append(link)
    return dead


@pytest.mark.parametrize("page", SOURCES, ids=lambda page: page.name)
def test_no_link_is_dead(page):
    assert dead_links(page, ROOT) == []


def test_dead_links_are_noticed(tmp_path):
    (tmp_path / "docs" / "gallery").mkdir(parents=True)
    (tmp_path / "docs" / "gallery" / "built.rst").touch()
    dead = ["b.md", "#code", "a.md#fit", "gallery/built.rst", "lost.png"]
    links = " ".join(f"[text]({link})" for link in [*dead, "a.md", "#the-fit-1", "https://a.b"])
    contents = "```{toctree}\n:maxdepth: 1\n\na\nc\ngallery/index\n```"
    page = tmp_path / "docs" / "a.md"
    page.write_text(f"# The `fit`, 1\n```\n# code\n```\n{links} `examples/x.py`\n{contents}\n")
    assert dead_links(page, tmp_path) == ["examples/x.py", "c", "gallery/index", *dead]
