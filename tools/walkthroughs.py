"""Run the manual's Python, and write what each block prints, and each figure, into its page.

python -m tools.walkthroughs [PAGE ...]

In a walk-through every block shows its output. Elsewhere only those do that already have one.
"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(```python\n(.*?)```\n)(\n```text\n.*?```\n)?", re.DOTALL)


def with_output(text, always):
    names = {}

    def run(block):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(block[2], names)
        lines = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        return block[1] + f"\n```text\n{lines}```\n" * bool(lines and (always or block[3]))

    return BLOCK.sub(run, text)


def refresh(page):
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        text = with_output(page.read_text("utf-8"), page.parent.name == "walkthroughs")
        page.write_text(text, "utf-8")
        for figure in Path().rglob("*.png"):
            if shown := re.search(rf"\]\(([\w/]*{re.escape(figure.name)})\)", text):
                shutil.copy(figure, page.parent / shown[1])


if __name__ == "__main__":
    pages = [Path(name).absolute() for name in sys.argv[1:]]
    for page in pages or [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]:
        refresh(page)
