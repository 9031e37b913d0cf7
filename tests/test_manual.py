"""The README and the manual do what they say."""

import re
import shlex
import subprocess
import sys

import pytest

import fertjax as fj
from fertjax.schedules.curves import CURVES
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_snippets_and_commands_run(page, command, tmp_path, monkeypatch):
    run = subprocess.run(
        [sys.executable, "-c", "\n".join(blocks(page, "python"))],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0 and run.stdout, run.stderr
    monkeypatch.chdir(tmp_path)
    lines = (line for block in blocks(page, "sh") for line in block.splitlines())
    for words in (shlex.split(line, comments=True) for line in lines):
        assert words[:1] != ["fertjax"] or command(*words[1:])[0] == 0, words


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def test_every_public_name_and_curve_is_in_the_manual():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    assert [name for name in (*fj.__all__, *CURVES) if name not in text] == []
    assert all(getattr(fj, name).__doc__ for name in fj.__all__)
