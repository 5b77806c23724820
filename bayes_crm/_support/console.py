"""Text that any console or file can take, a Windows code page included."""

import sys

_SPELLINGS = {
    "√det I": "sqrt(det I)",
    "√": "sqrt",
    "∫": "integral of",
    "Φ": "Phi",
    "∝": "~",
    "−": "-",
    "·": "*",
    "×": "x",
    "t²": "t^2",
    "…": "...",
}


def printable(text: str) -> str:
    """Spell our own symbols in ASCII, and escape whatever else standard output cannot encode."""
    for symbol, spelling in _SPELLINGS.items():
        text = text.replace(symbol, spelling)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def printable_repr(shown: object) -> str:
    """Serve as a class's `__str__`, which is what `print` writes."""
    return printable(repr(shown))
