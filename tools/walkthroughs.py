"""Run the walk-throughs, and write what each block prints, and each figure, into the manual."""

import contextlib
import io
import re
import shutil
import tempfile
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "docs" / "walkthroughs"
BLOCK = re.compile(r"(```python\n(.*?)```\n)(?:\n```text\n.*?```\n)?", re.DOTALL)


def with_output(text):
    names = {}

    def run(block):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(block[2], names)
        return block[1] + f"\n```text\n{printed.getvalue()}```\n" * bool(printed.getvalue())

    return BLOCK.sub(run, text)


if __name__ == "__main__":
    for page in sorted(FOLDER.glob("*.md")):
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            page.write_text(with_output(page.read_text("utf-8")), "utf-8")
            for figure in Path().glob("*.png"):
                shutil.copy(figure, FOLDER)
