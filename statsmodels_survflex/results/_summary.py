"""A statsmodels Summary that fits 80 columns and keeps names as text in every format."""

import html
import itertools
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd
from statsmodels.iolib import summary2

from ..storage._kinds import stored

WIDTH = 78
_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
}
Cells = list[list[str]]  # a header, then rows; the first column holds the names


@stored("summary")
class Summary(summary2.Summary):
    """Facts, tables and notes, as text, HTML, LaTeX or CSV."""

    def __init__(
        self, title: str, facts: Mapping[str, str], blocks: Sequence[Cells], notes: Sequence[str]
    ) -> None:
        super().__init__()
        self.title, self.extra_txt = title, list(notes)
        self._parts = [(False, [[f"{k}:", v] for k, v in facts.items()])]
        self._parts += [(True, cells) for cells in blocks if len(cells) > 1]
        del self.tables, self.settings  # type: ignore[has-type]

    def __getattr__(self, name: str) -> Any:
        """statsmodels' DataFrames are built when asked for: they cost more than the printing."""
        if name not in ("tables", "settings") or "_parts" not in vars(self):
            raise AttributeError(f"'Summary' object has no attribute {name!r}")
        (_, facts), *blocks = self._parts
        del self._parts
        self.tables: list[pd.DataFrame] = []
        self.settings: list[dict] = []
        self.add_df(pd.DataFrame(facts, dtype=object), index=False, header=False)
        for _, (header, *body) in blocks:
            index = pd.Index([row[0] for row in body], name=header[0], dtype=object)
            self.add_df(pd.DataFrame([row[1:] for row in body], index, header[1:], dtype=object))
        return getattr(self, name)

    def __repr__(self) -> str:
        return self.as_text()

    def _cells(self) -> Iterator[tuple[bool, Cells]]:
        if "_parts" in vars(self):
            yield from (
                (headed, [list(map(str, row)) for row in rows]) for headed, rows in self._parts
            )
            return
        for table, settings in zip(self.tables, self.settings):
            style = settings["float_format"]
            rows = table.to_numpy().tolist()
            body = [[style % v if isinstance(v, float) else str(v) for v in row] for row in rows]
            header = [str(name) for name in table.columns]
            if settings["index"]:
                body = [[str(name), *row] for name, row in zip(table.index, body)]
                header = [str(table.index.name or ""), *header]
            yield settings["header"], [header, *body] if settings["header"] else body

    def as_text(self) -> str:
        """The summary as plain text."""
        lines = [*(line.center(WIDTH).rstrip() for line in textwrap.wrap(self.title or "", WIDTH))]
        for k, (headed, cells) in enumerate(self._cells()):
            lines.append("=-"[k > 0] * WIDTH)
            lines += _facts(cells) if not headed and len(cells[0]) == 2 else _table(cells)
        lines.append("=" * WIDTH)
        return "\n".join(
            lines + [line for note in self.extra_txt for line in textwrap.wrap(note, WIDTH)]
        )

    def as_html(self) -> str:
        """The summary as HTML."""

        def escape(text: str) -> str:  # Jupyter would read text between dollars as mathematics
            return html.escape(text).replace("$", "<span>$</span>")

        out = [f"<p><strong>{escape(self.title or '')}</strong></p>"]
        for headed, cells in self._cells():
            out.append('<table class="simpletable">')
            for k, (name, *values) in enumerate(cells):
                tag = "th" if headed and k == 0 else "td"
                rest = "".join(f"<{tag}>{escape(value)}</{tag}>" for value in values)
                out.append(f'<tr><th style="text-align: left">{escape(name)}</th>{rest}</tr>')
            out.append("</table>")
        return "\n".join(out + [f"<p>{escape(note)}</p>" for note in self.extra_txt])

    def as_latex(self, label: str = "") -> str:
        """The summary as a LaTeX table that needs no package."""

        def escape(text: str) -> str:
            return "".join(_LATEX.get(character, character) for character in text)

        out = [r"\begin{table}", r"\centering", rf"\caption{{{escape(self.title or '')}}}"]
        out += [rf"\label{{{label}}}"] if label else []
        for headed, cells in self._cells():
            out.append(rf"\begin{{tabular}}{{l{'r' * (len(cells[0]) - 1)}}} \hline")
            for k, row in enumerate(cells):
                out.append(" & ".join(map(escape, row)) + r" \\" + r" \hline" * (headed and k == 0))
            out.append(r"\hline \end{tabular} \par\medskip")
        return "\n".join(
            [*out, *(escape(note) + r" \par" for note in self.extra_txt), r"\end{table}"]
        )

    def as_csv(self) -> str:
        """The summary as comma-separated values."""
        rows = [[self.title or ""]]
        for _, cells in self._cells():
            rows += [[], *cells]
        rows += [[], *([note] for note in self.extra_txt)]
        return "".join(",".join(map(_as_text, row)) + "\n" for row in rows)


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from running a name as a formula, or from breaking its row."""
    try:
        float(cell.replace(",", ""))
    except ValueError:
        cell = "'" + cell if re.match(r"[\s\x00-\x1f]*[=+@-]|[\t\r\n]", cell) else cell
    return '"' + cell.replace('"', '""') + '"' if re.search(r'[",;\x00-\x1f]', cell) else cell


def _facts(cells: Cells) -> list[str]:
    half = WIDTH // 2 - 2
    wide = [f"{key} {value}" for key, value in cells if len(key + value) >= half]
    short = [key + value.rjust(half - len(key)) for key, value in cells if len(key + value) < half]
    middle = (len(short) + 1) // 2
    pairs = itertools.zip_longest(short[:middle], short[middle:], fillvalue="")
    wrapped = [line for text in wide for line in textwrap.wrap(text, WIDTH)]
    return wrapped + [f"{left}    {right}".rstrip() for left, right in pairs]


def _table(cells: Cells) -> list[str]:
    cells = [[re.sub(r"[\x00-\x1f]", lambda c: repr(c[0])[1:-1], v) for v in row] for row in cells]
    widths = [max(map(len, column)) + 2 for column in zip(*cells)][1:]
    room, lines = WIDTH - sum(widths), []
    for name, *values in cells:
        if len(name) > room:  # a long name takes lines of its own
            lines += textwrap.wrap(name, WIDTH)
            name = ""
        lines.append(name.ljust(room) + "".join(v.rjust(w) for v, w in zip(values, widths)))
    return lines
