"""statsmodels' summary objects, rendered so that a column's name always stays text."""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
from typing import Any

from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",  # or the \\ before them would take them as its options
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_NUMBER = re.compile(r"-?[\d.,]+(e[-+]?\d+)?|-?inf")
# In text, a name longer than this loses its middle.
_LONGEST_NAME = 44


def latex_text(text: str) -> str:
    """Text that LaTeX prints as it is."""
    return "".join(_LATEX.get(character, character) for character in text)


def _inert(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    risky = text.startswith(("=", "+", "-", "@", "\t", "\r")) and not _NUMBER.fullmatch(text)
    return "'" + text if risky else text


def shortened(name: str, longest: int = _LONGEST_NAME) -> str:
    """A name on one line, without its middle if it is too long."""
    name = " ".join(name.split())
    half = (longest - 3) // 2
    return name if len(name) <= longest else f"{name[:half]}...{name[-half:]}"


def _csv(rows: list[list[str]]) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([map(_inert, row) for row in rows])
    return out.getvalue().rstrip("\n")


class Table(SimpleTable):
    """Rows of text. ``aligns`` has an l or r for each column."""

    def __init__(self, rows: list[list[str]], aligns: str, header: bool, title: str = "") -> None:
        super().__init__(rows, title=title)
        self._cells, self._aligns, self._header = rows, aligns, header

    def _text_cells(self) -> tuple[list[list[str]], list[int]]:
        cells = [[shortened(cell) for cell in row] for row in self._cells]
        return cells, [max(map(len, column)) for column in zip(*cells, strict=True)]

    @property
    def width(self) -> int:
        """The least width of the text form."""
        return sum(self._text_cells()[1]) + 2 * (len(self._aligns) - 1)

    def as_text(self, width: int = 0, **_: Any) -> str:
        """The table in plain text, stretched to ``width``."""
        cells, widths = self._text_cells()
        width = max(width, self.width)
        stretchy = [k for k, align in enumerate(self._aligns) if align == "r"]
        for turn in range(width - self.width):
            widths[stretchy[turn % len(stretchy)]] += 1
        pads = [str.ljust if align == "l" else str.rjust for align in self._aligns]
        lines = [
            "  ".join(
                pad(cell, size) for cell, pad, size in zip(row, pads, widths, strict=True)
            ).rstrip()
            for row in cells
        ]
        if self._header:
            lines.insert(1, "-" * width)
        title = [self.title.center(width).rstrip()] if self.title else []
        return "\n".join([*title, "=" * width, *lines, "=" * width])

    def as_html(self, **_: Any) -> str:
        """The table in HTML."""
        lines = ['<table class="simpletable">']
        if self.title:
            lines.append(f"<caption>{html.escape(self.title)}</caption>")
        for number, row in enumerate(self._cells):
            cells = []
            for cell, align in zip(row, self._aligns, strict=True):
                tag = "th" if align == "l" or (self._header and number == 0) else "td"
                side = "left" if align == "l" else "right"
                style = f"text-align: {side}; padding: 0 0.6em; white-space: nowrap"
                text = html.escape(cell).replace(
                    "$", "<span>$</span>"
                )  # or notebooks set it as maths
                cells.append(f'<{tag} style="{style}">{text}</{tag}>')
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        """The table in LaTeX, which needs the booktabs package."""
        rows = [" & ".join(map(latex_text, row)) + r" \\" for row in self._cells]
        if self._header:
            rows.insert(1, r"\midrule")
        lines = [
            rf"\begin{{tabular}}{{{self._aligns}}}",
            r"\toprule",
            *rows,
            r"\bottomrule",
            r"\end{tabular}",
        ]
        if self.title:
            lines.insert(0, rf"\textbf{{{latex_text(self.title)}}}\par\nopagebreak\medskip")
        return "\n".join(
            [r"\begin{center}\footnotesize\setlength{\tabcolsep}{4pt}", *lines, r"\end{center}"]
            if center
            else lines
        )

    def as_csv(self, **_: Any) -> str:
        """The table as comma-separated values."""
        return _csv([*([[self.title]] if self.title else []), *self._cells])


class _Rendering:
    """Tables with notes under them, in four forms."""

    _parts: list[Table]

    def _notes(self) -> list[str]:
        raise NotImplementedError

    def as_text(self) -> str:
        """The summary as plain text."""
        width = max(78, *(table.width for table in self._parts))
        texts = [table.as_text(width) for table in self._parts]
        joined = [text.rsplit("\n", 1)[0] for text in texts[:-1]] + texts[-1:]
        options: dict[str, Any] = {"subsequent_indent": "  ", "break_on_hyphens": False}
        return "\n".join(joined + [textwrap.fill(note, width, **options) for note in self._notes()])

    def as_html(self) -> str:
        """The summary as HTML."""
        notes = "<br/>\n".join(
            html.escape(note).replace("$", "<span>$</span>") for note in self._notes()
        )
        return "\n<br/>\n".join(table.as_html() for table in self._parts) + f"\n<p>{notes}</p>"

    def as_latex(self) -> str:
        """The summary as LaTeX, which needs the booktabs package."""
        notes = [rf"\noindent {latex_text(note)}\par" for note in self._notes()]
        return "\n".join([*(table.as_latex_tabular() for table in self._parts), *notes])

    def as_csv(self) -> str:
        """The summary as comma-separated values."""
        return "\n".join(
            [*(table.as_csv() for table in self._parts), _csv([[n] for n in self._notes()])]
        )

    def __repr__(self) -> str:
        return self.as_text()


class Summary(_Rendering, summary.Summary):
    """What ``summary()`` returns."""

    def __init__(self, tables: list[Table], notes: list[str]) -> None:
        summary.Summary.__init__(self)
        self.tables = self._parts = tables
        self.extra_txt = "\n".join(notes)

    def _notes(self) -> list[str]:
        return str(self.extra_txt or "").splitlines()


class Summary2(_Rendering, summary2.Summary):
    """What ``summary2()`` returns: the same summary, whose ``tables`` are DataFrames."""

    def __init__(self, tables: list[Table], frames: list[Any], notes: list[str]) -> None:
        summary2.Summary.__init__(self)
        self._parts, self.extra_txt, self.title = tables, list(notes), tables[0].title
        for frame in frames:
            self.add_df(frame)

    def _notes(self) -> list[str]:
        return list(self.extra_txt)
