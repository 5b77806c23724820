"""A table of numbers with footnotes, as plain text, Markdown, HTML or LaTeX."""

import html
import math
import re
import string
from collections.abc import Callable
from itertools import zip_longest
from typing import NamedTuple

from bayes_crm.output import latex

_PLAIN_POWERS = range(-4, 5)  # of ten; a number outside them gets an exponent
_ERROR_DIGITS = 2
_MOST_DIGITS = 7
_NUMBER = re.compile(r"(\(?)(-?[\d.]+)(?:e([-+]\d+))?(\)?)")


def _power(x: float, digits: int) -> int:
    """Return the power of ten of a number's first digit, once it is rounded."""
    return int(f"{x:.{digits - 1}e}".partition("e")[2])


def significant(x: float, digits: int) -> str:
    """Return a number to so many significant digits, with an exponent if it is far from 1."""
    if x == 0 or not math.isfinite(x):
        return f"{x + 0.0:g}"
    power = _power(x, digits)
    if power not in _PLAIN_POWERS:
        return f"{x:.{digits - 1}e}"
    return f"{x:.{max(digits - 1 - power, 0)}f}"


def _digits_needed(value: float, error: float, digits: int) -> int:
    """Return so many digits, or as many as reach the second digit of the value's error."""
    if not (value and math.isfinite(value) and 0 < error < math.inf):
        return digits
    needed = _power(value, digits) - _power(error, _ERROR_DIGITS) + _ERROR_DIGITS
    return max(digits, min(needed, _MOST_DIGITS))


def with_error(value: float, error: float, digits: int) -> tuple[str, str]:
    """Return an estimate and its error, with more digits where the error is small."""
    shown = significant(value, _digits_needed(value, error, digits))
    return shown, significant(error, max(digits - 1, _ERROR_DIGITS))


def with_limits(value: float, lower: float, upper: float) -> str:
    """Return an estimate and its interval to three digits, or more where the interval is narrow."""
    digits = _digits_needed(value, float(upper) - float(lower), 3)
    rounded = (float(f"{x:.{digits}g}") for x in (value, lower, upper))
    return "{:.7g} ({:.7g} to {:.7g})".format(*rounded)


class Cell(NamedTuple):
    """Some text, what stands below it in brackets, and its footnotes."""

    text: str = ""
    below: str = ""
    notes: tuple[str, ...] = ()


class _Markup(NamedTuple):
    """How one format writes text, a number with its power of ten, and a footnote's mark."""

    escape: Callable[[str], str]
    number: Callable[[str, str | None], str]
    mark: str


def _plain_number(digits: str, power: str | None) -> str:
    return digits if power is None else f"{digits}e{power}"


def _html_number(digits: str, power: str | None) -> str:
    text = digits if power is None else f"{digits}×10<sup>{int(power)}</sup>"
    return text.replace("-", "−")


def _latex_number(digits: str, power: str | None) -> str:
    return f"${digits}$" if power is None else rf"${digits} \times 10^{{{int(power)}}}$"


def _markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_\[\]|$~]", r"\\\g<0>", html.escape(text, quote=False))


_AS_TEXT = _Markup(str, _plain_number, " [{}]")
_AS_HTML = _Markup(html.escape, _html_number, "<sup>{}</sup>")
_AS_MARKDOWN = _AS_HTML._replace(escape=_markdown_text)
_AS_LATEX = _Markup(latex.escape, _latex_number, r"\textsuperscript{{{}}}")


def _letter(place: int) -> str:
    rounds, letter = divmod(place, len(string.ascii_lowercase))
    return string.ascii_lowercase[letter] * (rounds + 1)


class Table(NamedTuple):
    """Headings, rows of cells, and a key. The first `labels` columns are text, the rest numbers."""

    headings: list[str]
    rows: list[list[Cell]]
    labels: int
    key: list[str]

    def _marks(self) -> dict[str, str]:
        notes = dict.fromkeys(note for row in self.rows for cell in row for note in cell.notes)
        return {note: _letter(place) for place, note in enumerate(notes)}

    def _written(self, markup: _Markup) -> tuple[list[str], list[list[tuple[str, str]]], list[str]]:
        """Return the headings, the two lines of each cell, and the notes, in some markup."""
        marks = self._marks()

        def write(text: str, is_number: bool = False) -> str:
            if is_number and (match := _NUMBER.fullmatch(text)):
                return match[1] + markup.number(match[2], match[3]) + match[4]
            return markup.escape(" ".join(text.split()))

        def lines(cell: Cell, is_number: bool) -> tuple[str, str]:
            letters = ",".join(marks[note] for note in cell.notes)
            first = write(cell.text, is_number) + (markup.mark.format(letters) if letters else "")
            return first, write(f"({cell.below})", is_number) if cell.below else ""

        rows = [[lines(cell, j >= self.labels) for j, cell in enumerate(row)] for row in self.rows]
        notes = [write(" ".join(self.key))]
        notes += [f"{markup.mark.format(m).strip()} {write(note)}" for note, m in marks.items()]
        return [write(heading) for heading in self.headings], rows, notes

    def _two_lines_each(self, rows: list[list[tuple[str, str]]]) -> list[tuple[str, ...]]:
        return [line for row in rows for line in zip_longest(*row) if any(line)]

    def plain(self) -> tuple[list[str], list[str]]:
        """Return the lines of the table, and its notes."""
        headings, rows, notes = self._written(_AS_TEXT)
        lines = [tuple(headings), *self._two_lines_each(rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        aligned = [
            "  ".join(
                text.ljust(width) if j < self.labels else text.rjust(width)
                for j, (text, width) in enumerate(zip(line, widths, strict=True))
            ).rstrip()
            for line in lines
        ]
        return aligned, notes

    def markdown(self) -> str:
        headings, rows, notes = self._written(_AS_MARKDOWN)
        rule = [":--" if j < self.labels else "--:" for j in range(len(headings))]
        lines = [headings, rule, *([" ".join(cell).strip() for cell in row] for row in rows)]
        table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        return "\n\n".join([table, *notes]) + "\n"

    def html(self) -> str:
        headings, rows, notes = self._written(_AS_HTML)

        def row_of(tag: str, cells: list[str]) -> str:
            parts = []
            for j, cell in enumerate(cells):
                side = "left" if j < self.labels else "right"
                style = f"text-align:{side};vertical-align:baseline;white-space:nowrap;padding:.4em"
                parts.append(f'<{tag} style="{style}">{cell}</{tag}>')
            return f"<tr>{''.join(parts)}</tr>"

        body = [row_of("td", ["<br>".join(filter(None, cell)) for cell in row]) for row in rows]
        # The classes keep a notebook from reading two dollar signs as mathematics.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<table><thead>{row_of('th', headings)}</thead><tbody>{''.join(body)}</tbody></table>"
            f"<p><small>{'<br>'.join(notes)}</small></p></div>"
        )

    def latex(self) -> str:
        headings, rows, notes = self._written(_AS_LATEX)
        return latex.table([headings, *self._two_lines_each(rows)], self.labels, notes)
