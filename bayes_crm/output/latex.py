"""Text and tables in LaTeX that needs no package."""

import re
import unicodedata
from collections.abc import Sequence


def _greek(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return "\\" + (name.lower() if letter.islower() else name.title())


_TEXT = {
    **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\`{}",
    '"': r"\texttt{\char34}",
    "…": r"\ldots{}",
    "–": "--",
}
_MATH = {
    "−": "-",
    "×": r"\times",
    "·": r"\cdot",
    "±": r"\pm",
    "≤": r"\leq",
    "≥": r"\geq",
    "≈": r"\approx",
    "≠": r"\neq",
    "∞": r"\infty",
    "√": r"\surd",
    "°": r"^\circ",
    "′": "'",
    "ς": r"\varsigma",
    # LaTeX has no name for a Greek letter that looks like a Latin one.
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    **{letter: _greek(letter) for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"},
}
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}

# Widths are in digits. In \footnotesize, the text of the standard classes holds about 80.
_LINE = 78.0
_BETWEEN_COLUMNS = 1.6  # twice a \tabcolsep of 0.4em
_WIDTHS = {
    **dict.fromkeys("$^_{}", 0.0),
    **dict.fromkeys(" .,:;'[]ilfjt", 0.65),
    **dict.fromkeys("-+=%&#mw", 1.6),
}


def _symbol(symbol: str) -> str:
    if symbol in _TEXT:
        return _TEXT[symbol]
    if symbol in _MATH:
        return f"${_MATH[symbol]}$"
    plain = unicodedata.normalize("NFKC", symbol)  # the micro sign is a mu, and ² a raised 2
    if script := _SCRIPTS.get(unicodedata.decomposition(symbol).partition(" ")[0]):
        return f"{script}{{{escape(plain)}}}"
    return _symbol(plain) if plain in _MATH else symbol


def escape(text: str) -> str:
    """Return text that LaTeX prints as it is."""
    return "".join(map(_symbol, text))


def _width(cell: str) -> float:
    """Return about how wide a cell is printed."""
    shown = re.sub(r"\\text(super|sub)script", "", cell)
    shown = re.sub(r"\\[a-zA-Z]+", "X", shown).replace("\\", "")
    return sum(_WIDTHS.get(symbol, 1.5 if symbol.isupper() else 1.0) for symbol in shown)


def _runs(widths: Sequence[float], room: float) -> list[list[int]]:
    """Return the fewest runs of columns that fit in some room. A run has at least one."""
    runs: list[list[int]] = []
    for j, width in enumerate(widths):
        if runs and sum(widths[k] for k in runs[-1]) + width <= room:
            runs[-1].append(j)
        else:
            runs.append([j])
    return runs


def _panels(lines: Sequence[Sequence[str]]) -> list[list[int]]:
    """Return the columns of each panel: the first, and an even share of the rest."""
    columns = zip(*lines, strict=True)
    first, *rest = (max(map(_width, column)) + _BETWEEN_COLUMNS for column in columns)
    room = _LINE - first
    count = len(_runs(rest, room))
    while room > max(rest) and len(_runs(rest, room - 1)) == count:
        room -= 1
    return [[0, *(1 + j for j in run)] for run in _runs(rest, room)]


def _row(cells: Sequence[str]) -> str:
    line = " & ".join(cells) + r" \\"
    # LaTeX would take these as options of the previous row's end.
    return "{}" + line if line.startswith(("[", "*")) else line


def table(lines: Sequence[Sequence[str]], labels: int, notes: Sequence[str]) -> str:
    """Return some lines of cells, headings first, in as many panels as fit across a page."""
    written = [
        r"\par\smallskip",
        r"{\footnotesize\setlength{\tabcolsep}{0.4em}\renewcommand{\arraystretch}{1.2}",
    ]
    for columns in _panels(lines):
        alignment = "".join("l" if j < labels else "c" for j in columns)
        headings, *body = ([line[j] for j in columns] for line in lines)
        written += [
            rf"\noindent\begin{{tabular}}{{{alignment}}}",
            r"\hline",
            _row(headings),
            r"\hline",
            *(_row(cells) for cells in body if any(cells)),
            r"\hline",
            r"\end{tabular}\par\medskip",
        ]
    return "\n".join([*written, r"\raggedright", *(note + r"\par" for note in notes), "}", ""])
