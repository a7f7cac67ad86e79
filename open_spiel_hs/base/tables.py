"""Tables for a terminal, for Markdown and for a notebook. Text in them stays text."""

import html
import re
from collections.abc import Iterable, Sequence

# A bracket or a star at the start of a row would be read as a part of the line break before it.
_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {c: f"{{{c}}}" for c in "[]*"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def escape(text: str) -> str:
    """Text that Markdown shows as it is. An underscore inside a word is no markup."""
    return re.sub(r"[\\|`*<>\[\]&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", printable(text))


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """It reads well in a terminal, and is valid Markdown."""
    cells = [[escape(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)


def latex(
    header: Sequence[str], rows: Iterable[Sequence[str]], alignment: str, notes: Iterable[str]
) -> str:
    """A tabular, with the notes as comments after it."""

    def line(row: Sequence[str]) -> str:
        cells = ("".join(_LATEX.get(c, c) for c in printable(cell)) for cell in row)
        return " & ".join(cells) + r" \\"

    start, end = rf"\begin{{tabular}}{{{alignment}}}", r"\end{tabular}"
    lines = start, r"\hline", line(header), r"\hline", *map(line, rows), r"\hline", end
    return "\n".join([*lines, *(f"% {printable(note)}" for note in notes), ""])


def plain_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    cells = [list(map(printable, row)) for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def html_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, row: Sequence[str]) -> str:
        start = f'<{tag} style="text-align:left;white-space:pre-wrap">'
        return f"<tr>{''.join(f'{start}{html.escape(cell)}</{tag}>' for cell in row)}</tr>"

    body = "".join(line("td", row) for row in rows)
    return f'<table class="tex2jax_ignore mathjax_ignore">{line("th", header)}{body}</table>'
