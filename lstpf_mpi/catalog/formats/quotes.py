"""Line breaks inside quoted fields.

They are swapped for marks, so that a row is one line again. An opening quote starts a field and
is followed by some text, whereas a closing one ends a field. So the two can be told apart from
nearby bytes alone, and every rank finds the same rows wherever it enters the file.
"""

import re

LONGEST_FIELD = 1 << 14
LINE_FEED, CARRIAGE_RETURN = "\x1e", "\x1d"
_TO_MARKS = bytes.maketrans(b"\n\r", (LINE_FEED + CARRIAGE_RETURN).encode())
_OTHER_BYTES = bytes(set(range(256)) - set(b'"\n'))


def has_open_quote(raw: bytes) -> bool:
    return b'"' in raw and b'"' in raw.translate(None, _OTHER_BYTES).replace(b'""', b"")


def join_quoted(raw: bytes, delimiters: str | None) -> bytes:
    """Mark the line breaks inside quotes. The length stays the same."""
    if not has_open_quote(raw):
        return raw
    edge = "[" + re.escape(delimiters or " \t") + r"\r\n]"
    pattern = (
        r"(?:^[ \t]*(?:%|//|!)|(?:^|[ \t])#(?![A-Z/0]+[!?]|N/A)).*"  # quotes in comments are idle
        rf'|((?:^|(?<={edge})) *"(?! *{edge})(?:[^"]|""){{0,{LONGEST_FIELD}}}+"(?= *(?:{edge}|\Z)))'
    )
    return re.sub(
        pattern.encode(),
        lambda match: match[0].translate(_TO_MARKS) if match[1] else match[0],
        raw,
        flags=re.MULTILINE,
    )


def restored(field: str) -> str:
    return field.replace(LINE_FEED, "\n").replace(CARRIAGE_RETURN, "")
