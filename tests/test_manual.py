"""The README and the manual do what they say."""

import re
import shlex

import pytest

import fertjax as fj
from fertjax.schedules.curves import CURVES
from tests.support import ROOT
from tools import walkthroughs

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
LOCAL_LINK = re.compile(r"\]\((?!https:)([^)#]*)#?([^)]*)\)")
FIGURE = re.compile(r"-?\d+(?:\.\d+|(?=%))")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def figures_and_words(text):
    """Figures have a decimal point or a per cent sign. Years, counts and labels are words."""
    return FIGURE.findall(text), FIGURE.sub("#", text).split()


def differences(shown, printed):
    """Another processor rounds otherwise, and so takes other draws."""
    (expected, words), (found, words_now) = map(figures_and_words, (shown, printed))
    if words != words_now:
        return [(shown, printed)]

    def is_close(then, now):
        last_digit = 10.0 ** -len(then.partition(".")[2])
        return abs(float(now) - float(then)) <= 2.5 * last_digit + 0.02 * abs(float(then))

    return [pair for pair in zip(expected, found, strict=True) if not is_close(*pair)]


@pytest.mark.parametrize(
    ("printed", "agrees"),
    [
        ("2021   ok  1.69  -0.01  96%", True),
        ("2021 ok 1.80 0.00 97%", False),
        ("2021 ok 1.70 0.00 90%", False),
        ("2020 ok 1.70 0.00 97%", False),
        ("2021 warning 1.70 0.00 97%", False),
        ("2021 ok NaN 0.00 97%", False),
    ],
)
def test_only_monte_carlo_error_passes_for_the_same_output(printed, agrees):
    assert (differences("2021 ok 1.70 0.00 97%", printed) == []) == agrees


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fertjax.DataWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_snippets_print_what_the_page_shows_and_commands_run(page, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text("utf-8")
    shown, printed = (
        [block[2] for block in walkthroughs.BLOCK.findall(own)]
        for own in (text, walkthroughs.with_output(text, always=True))
    )
    assert any(printed)
    for then, now in zip(shown, printed, strict=True):
        if then or page.parent.name == "walkthroughs":
            assert differences(then, now) == [], "if the change is meant, run make pages"
    lines = (line for block in blocks(page, "sh") for line in block.splitlines())
    for words in (shlex.split(line, comments=True) for line in lines):
        assert words[:1] != ["fertjax"] or command(*words[1:])[0] == 0, words


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in LOCAL_LINK.findall(page.read_text("utf-8")):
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
