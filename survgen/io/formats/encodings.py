"""Tells the encoding of text that does not declare one."""

import codecs
import re
import unicodedata

from charset_normalizer import from_bytes

from survgen.io.sheets import Refusal, Request, folded

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_LATIN_PAGES = ["cp1252", "cp1250", "cp1254"]
# The commonest first.
_PAGES = [*_LATIN_PAGES, "cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850", "cp1257"]
_PAGES += ["cp1255", "cp1256", "iso8859_2", "koi8_r", "cp866", "euc_jp", "cp874"]
_HEAD_START = 0.08  # of cp1252; on a few short labels, the scores of similar pages differ this much by chance
_TELLING_BYTES = 12  # fewer cannot tell one Latin page from another
_SAMPLE_BYTES = 100_000
# In a string of character kinds: what no language writes, as a symbol or a capital within a word.
_MISFIT = re.compile(
    r"[aAeE]#+[aAeE]|[ae]E|eA|#[eE]|[eE]#|[eE]{4}|(?<![aAeE])[eE]{2,}(?![aAeE])|[aAeE][xX]|[xX][aAeE]|xX|!"
)
_GREEK_WITHOUT_ACCENT = re.compile(r"\b[\u0391-\u03a9]?[\u03b1-\u03c9]{5,}\b")  # as Russian comes out in cp1253


def checked(encoding: str) -> str:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise Refusal(f"--encoding {encoding} is not a known encoding. Try utf-8, cp1252 or utf-16.") from None
    return encoding


def _kind(char: str) -> str:
    """a for ASCII letters, e for other Latin ones, x for other scripts, in their case; # symbols; ! rarities."""
    if char.isascii():
        return "a" if char.islower() else "A" if char.isupper() else " "
    name = unicodedata.name(char, "HALFWIDTH")
    if name.startswith(("HALFWIDTH", "BOX", "REPLACEMENT")):
        return "!"
    if name.startswith("LATIN"):
        return "e" if char.islower() else "E"
    if char in "\u2018\u2019\u2013\u2014\xa0\xb4\xb5\xb7" or unicodedata.category(char) in ("Pi", "Pf"):
        return " "
    return "#" if not char.isalpha() or char in "\xaa\xba" else "X" if char.isupper() else "x"


def _misfits(text: str) -> int:
    kinds = text.translate({ord(char): _kind(char) for char in set(text)})
    return len(_MISFIT.findall(kinds)) + len(_GREEK_WITHOUT_ACCENT.findall(text))


def _score(sample: bytes, page: str) -> float:
    found = from_bytes(sample, cp_isolation=[page], threshold=1.0, enable_fallback=False).best()
    prior = _HEAD_START * (page == _PAGES[0]) - _HEAD_START * _PAGES.index(page) / len(_PAGES)
    return prior + (found.coherence - found.chaos if found else -1.0)


def _code_page(content: bytes, request: Request) -> str:
    """Digits are the same in all of these, so a wrong guess can garble labels but not numbers.

    charset-normalizer is made for prose. A table offers a few short labels, so it chooses only among the pages that
    spell what the user typed, and that leave the fewest words misshapen.
    """
    cells = dict.fromkeys(re.findall(rb'(?<![^,;\t\r\n"])[^,;\t\r\n"\x80-\xff]*[\x80-\xff][^,;\t\r\n"]*', content))
    sample = b" ".join(cells)[:_SAMPLE_BYTES]
    as_utf8 = sample.decode("utf-8", "replace")
    if 10 * as_utf8.count("\ufffd") < sum(not char.isascii() for char in as_utf8):
        return "utf-8"  # with a stray byte
    typed = [folded(word) for word in (*request.names, *request.values) if not word.isascii()]
    texts = {page: sample.decode(page, "replace") for page in _PAGES}
    faults = {page: (sum(word not in folded(text) for word in typed), _misfits(text)) for page, text in texts.items()}
    pages = [page for page in _PAGES if faults[page] == min(faults.values())]
    if _PAGES[0] in pages:
        pages = [page for page in pages if page in _LATIN_PAGES] if len(sample) >= _TELLING_BYTES else pages[:1]
    repeated = b" ".join([sample] * (1 + 200 // len(sample)))  # it judges no language on less
    return max(pages, key=lambda page: _score(repeated, page))


def leniently(content: bytes, encoding: str) -> str:
    """Bytes that are not of the encoding are taken as cp1252, which is what gets pasted into a UTF-8 file."""
    text = content.decode(encoding, "surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)


def decode(content: bytes, request: Request, notes: list[str]) -> tuple[str, str]:
    """The text and its encoding. `--encoding` comes first, then a byte order mark, then UTF-8, then a guess."""
    head = content[:4000]
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    if not marked and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    declared = request.encoding or marked
    try:
        return content.decode(declared or "utf-8"), declared or "utf-8"
    except UnicodeError as error:
        if declared:
            raise Refusal(f"The file is not valid {declared} ({error}). Set --encoding.") from None
    page = _code_page(content, request)
    notes.append(f"The file is not valid UTF-8, and was read as {page}. If labels look wrong, set --encoding.")
    return leniently(content, page), page
