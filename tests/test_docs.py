"""The docs are true: their examples run, and their links lead somewhere.

A page's `python`, `toml` and `sh` blocks run in order in one scratch folder, the Python ones in one
namespace. A `toml` block that starts with `# NAME.toml` is saved under that name. A block is left out
if the paragraph before it says "Not run by the tests". A `text` block after a paragraph that ends in
"prints:" quotes the last `sh` block: each of its lines must begin a printed line, with its numbers within 5%.
"""

import re
import sys
import tomllib
from pathlib import Path

import pytest
from markdown_it import MarkdownIt
from programs import ROOT, run

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("meshes/**/README.md"))]
NUMBER = r"\d+(?:,\d{3})*(?:\.\d+)?(?:e-\d+)?"
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def examples(page):
    """The language, first line number and text of each block that is meant to run."""
    paragraph = ""
    for token in tokens(page):
        if token.type == "inline":
            paragraph = " ".join(token.content.lower().split())
        runs = token.info in ("python", "toml", "sh") and "not run by the tests" not in paragraph
        if runs or (token.info == "text" and paragraph.endswith("prints:")):
            yield token.info, token.map[0] + 2, token.content


def quotes(quoted, printed):
    """Whether a printed line begins with the quoted words, and with nearly the quoted numbers."""
    words = (r"\s*".join(map(re.escape, part.split())) for part in re.split(NUMBER, quoted))
    lines = re.finditer(r"^\s*" + rf"\s*({NUMBER})\s*".join(words), printed, re.M)
    values = [float(number.replace(",", "")) for number in re.findall(NUMBER, quoted)]
    return any(
        [float(number.replace(",", "")) for number in line.groups()] == pytest.approx(values, rel=0.05)
        for line in lines
    )


def run_examples(page):
    namespace, printed = {"__name__": "__main__"}, ""
    for language, line, text in examples(page):
        print(f"{page.name}, line {line}", flush=True)
        if language == "python":
            exec(compile("\n" * (line - 1) + text, page, "exec"), namespace)
        elif language == "sh":
            printed = run("bash", "-euo", "pipefail", "-c", text)
            print(printed)
        elif language == "text":
            assert [quoted for quoted in text.splitlines() if not quotes(quoted, printed)] == []
        else:
            tomllib.loads(text)
            if named := re.match(r"# ([\w./-]+\.toml)\s*\n", text):
                Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
                Path(named[1]).write_text(text, encoding="utf-8")


def anchors(page):
    parsed = tokens(page)
    headings = [parsed[at + 1].content for at, token in enumerate(parsed) if token.type == "heading_open"]
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.slow
@each_page
def test_the_examples_run(page, tmp_path):
    (tmp_path / ".venv").symlink_to(sys.prefix)
    for name in ("meshes", "demos", "benchmarks", "docker"):
        (tmp_path / name).symlink_to(ROOT / name)
    run(sys.executable, __file__, page, cwd=tmp_path)


@each_page
def test_every_local_link_and_picture_exists(page):
    parts = [child for token in tokens(page) for child in token.children or ()]
    targets = [
        part.attrs.get("href") or part.attrs["src"] for part in parts if part.type in ("link_open", "image")
    ]
    for target in [target for target in targets if ":" not in target]:
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), target


@each_page
def test_every_test_and_script_that_a_page_names_exists(page):
    named = re.findall(
        r"(?<![\w/.])(?:tests|benchmarks|demos|scripts)/[a-z_][\w/.-]*\w", page.read_text("utf-8")
    )
    assert [name for name in named if not (ROOT / name).exists()] == []


if __name__ == "__main__":
    run_examples(Path(sys.argv[1]))
