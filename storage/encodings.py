"""Tell how a text file is encoded, for recordings, side tables and `cohort.toml` alike."""

import codecs
import re


def wide_encoding(start: bytes) -> str | None:
    """Give the UTF-16 or UTF-32 codec of a file from its first bytes, or None if it is in neither.

    Without a byte order mark, UTF-16 is recognised if nine characters in ten are then ASCII.
    """
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding in ("utf-16-le", "utf-16-be"):
        text = start[:512].decode(encoding, "replace")
        if text and sum(" " <= letter <= "~" or letter in "\t\r\n" for letter in text) > 0.9 * len(text):
            return encoding
    return None


def decode_unicode(content: bytes) -> str:
    """Decode a whole file that must be text in UTF-8, UTF-16 or UTF-32, or raise `UnicodeDecodeError`."""
    encoding = wide_encoding(content)
    if not encoding and b"\0" in content[:2]:  # in text, a zero byte can only be half of a UTF-16 character
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    return content.decode(encoding or "utf-8-sig")


def decode_western(content: bytes) -> str:
    """Decode as `decode_unicode` does, or else as Windows-1252, or raise `UnicodeDecodeError`.

    Western text has few accented letters in a row. Other code pages and damaged UTF-8 have many, and are refused,
    because names in them would be stored as nonsense.
    """
    try:
        return decode_unicode(content)
    except UnicodeDecodeError as error:
        if error.encoding != "utf-8" or re.search(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]", content):
            raise
    return content.decode("cp1252")
