"""Turn the bytes of a text file into text."""

import codecs
import re

from bayes_crm.errors import DataError

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gbk"]
_SAMPLE = 2**16


def decode(raw: bytes, encoding: str | None) -> str:
    """Decode by the stated encoding, the byte-order mark, UTF-8 or a Windows code page."""
    encoding = encoding or _marked(raw)
    try:
        return raw.decode(encoding or "utf-8")
    except LookupError:
        raise DataError(
            f"encoding={encoding!r} is not a known encoding. Try 'utf-8', 'utf-16' or 'cp1252'."
        ) from None
    except UnicodeError as error:
        start = getattr(error, "start", 0)

    # A wrong code page can garble a name or a label, but digits are the same in all of them.
    if encoding is None:
        for page in _code_pages(raw, start):
            try:
                return raw.decode(page)
            except UnicodeError:
                continue
    line = raw.count(b"\n", 0, start) + 1
    raise DataError(
        f"Line {line} is not {encoding or 'UTF-8'} text. "
        "Name the file's encoding with encoding=, or save it as CSV in UTF-8."
    )


def _marked(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:_SAMPLE]
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_pages(raw: bytes, start: int) -> list[str]:
    """Return the code pages to try, the likeliest first."""
    from charset_normalizer import from_bytes

    begin = max(raw.rfind(b"\n", 0, start) + 1, start - _SAMPLE // 2)
    lines = raw[begin : begin + _SAMPLE].splitlines()
    sample = b"\n".join(line for line in lines if not line.isascii())
    # A few lone accents are too little for a detector, and are most often Western European.
    western = [] if re.search(rb"[\x80-\xff]{3}", sample) else ["cp1252"]
    detected = [match.encoding for match in from_bytes(sample, cp_isolation=_CODE_PAGES)]
    return [*western, *detected, "cp1252"]
