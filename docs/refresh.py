"""Run pages of the manual: python docs/refresh.py PAGE...

The text block after each Python block becomes what that printed, and figures go to docs/images.
"""

import contextlib
import io
import os
import re
import sys
import tempfile
from pathlib import Path

BLOCK = re.compile(r"(?s)(```python\n(.*?)```\n)(\n```text\n.*?```)?")


def refresh(page: Path, images: Path) -> None:
    names: dict = {}

    def rerun(found: re.Match) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as out:
            exec(compile(found[2], page.name, "exec"), names)
        printed = "".join(line.rstrip() + "\n" for line in out.getvalue().splitlines())
        return found[1] + (f"\n```text\n{printed}```" if found[3] else "")

    text = BLOCK.sub(rerun, page.read_text(encoding="utf-8"))
    page.write_text(text, encoding="utf-8")
    for figure in Path().glob("*.png"):
        if f"images/{figure.name}" in text:
            (images / figure.name).write_bytes(figure.read_bytes())


if __name__ == "__main__":
    pages, images = (
        [Path(own).resolve() for own in sys.argv[1:]],
        Path(__file__).resolve().parent / "images",
    )
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for page in pages:
            refresh(page, images)
        os.chdir(images)
