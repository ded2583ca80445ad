"""The text of a network file, whichever encoding and line ends it has."""

from __future__ import annotations

import codecs
import io


def decode_text(content: bytes) -> str:
    """Takes UTF-16 with a byte order mark, UTF-8 or Windows-1252. Every line end becomes a line feed."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    else:
        content = content.removeprefix(codecs.BOM_UTF8)
        try:
            text = content.decode("utf-8")
        except UnicodeDecodeError:
            # A wrong guess at the code page can only garble names and comments, never a number.
            text = content.decode("cp1252", errors="replace")
    return io.StringIO(text, newline=None).read()
