"""Split a BVH file into lines, keywords, names and numbers, in any of the ways that exporters spell them."""

import codecs
import re

from ..core.clip import MAX_BONES
from ..core.errors import FollowthroughError

_LINE = re.compile(rb"([^\r\n]*)(\r\n|\r|\n|$)")
_BLANK = re.compile(rb"[\s\0\x1a]*")
_WORD = re.compile(r"\s*([^\s{}]+|[{}])")
_MOST_WORDS = 20 * MAX_BONES  # In one line.
_SPELLINGS = {
    "HIERARCHY": "h[ie]{1,2}rarchy",
    "ROOT": "root",
    "JOINT": "joint",
    "End Site": "end( site)?",
    "OFFSET": "offsets?",
    "CHANNELS": "channels?",
    "MOTION": "motions?",
    "Frame Time": "frames? time",
    "Frames": "(num(ber)? (of )?|total )?frames?( count)?",
}
_KEYWORDS = {
    keyword: re.compile(r"\s*(" + spelling.replace(" ", r"[\s_-]*") + ")(?![a-z]):?", re.IGNORECASE)
    for keyword, spelling in _SPELLINGS.items()
} | {brace: re.compile(rf"\s*(\{brace})") for brace in "{}"}
_BLOCK_IN_LINE = re.compile(r"\{(?=\s*offsets?\b)", re.IGNORECASE)
NOT_A_NUMBER = "a value is infinite or not a number"


class Scanner:
    """Lines are decoded one by one, to save memory on a huge file."""

    def __init__(self, data: bytes, file_name: str) -> None:
        self.data, self.file_name = _as_utf8(data), file_name
        self.position = self.line = 0
        self.rest = ""
        """What is still unread of the current line."""
        self.has_line_end = True
        self.respelt: dict[str, str] = {}
        """Each standard word that the file spells otherwise, and how."""

    def fail(self, cause: str, next_step: str = "Export the file again, or correct that line.") -> FollowthroughError:
        return FollowthroughError(f"'{self.file_name}', line {max(self.line, 1)}: {cause}. {next_step}")

    def has_more(self) -> bool:
        """Go on to the next line that is no comment, unless the current one has words left."""
        while not self.rest or self.rest.isspace() or self.rest.lstrip().startswith(("#", "//")):
            blank = _BLANK.match(self.data, self.position)
            assert blank
            if blank.end() == len(self.data):
                return False
            found = _LINE.match(self.data, blank.end())
            assert found
            self.line += 1 + blank[0].count(b"\r") + blank[0].count(b"\n") - blank[0].count(b"\r\n")
            if len(found[1]) > 40 * _MOST_WORDS:
                raise self.fail("the line is too long to be a frame")
            # Only bone names can hold a legacy code page, and nothing says which: keep their bytes as they are.
            self.rest = found[1].rstrip(b"\0\x1a").decode("utf-8", "surrogateescape")
            self.position, self.has_line_end = found.end(), bool(found[2])
        return True

    def words(self) -> list[str]:
        """The rest of the line."""
        words, self.rest = self.rest.split(maxsplit=_MOST_WORDS), ""
        if len(words) > _MOST_WORDS:
            raise self.fail(f"the line has over {_MOST_WORDS} words")
        return words

    def word(self) -> str:
        found = _WORD.match(self.rest) if self.has_more() else None
        if not found:
            raise self.fail("the file ends before its motion begins, so it is empty or cut short")
        self.rest = self.rest[found.end() :]
        return found[1]

    def accept(self, *keywords: str) -> str | None:
        """Read the first of these keywords that comes next, if any does."""
        for keyword in keywords if self.has_more() else ():
            if found := _KEYWORDS[keyword].match(self.rest):
                self.rest = self.rest[found.end() :]
                if keyword not in ("ROOT", "JOINT"):  # A name can begin with any of these.
                    self.rest = self.rest.lstrip().lstrip(":=")
                if found[1].lower().split() != keyword.lower().split():
                    self.respelt.setdefault(keyword, found[1])
                return keyword
        return None

    def expect(self, *keywords: str) -> str:
        if keyword := self.accept(*keywords):
            return keyword
        raise self.fail(f"expected {' or '.join(keywords)} but found '{self.word()[:40]}'")

    def block_name(self) -> str:
        """Read a name and the opening brace after it. A name keeps all its spaces, and may hold braces too."""
        text = self.rest.lstrip(" \t") if self.rest.startswith((" ", "\t")) else self.rest.lstrip()
        cut = found.start() if (found := _BLOCK_IN_LINE.search(text)) else len(text)
        name, self.rest = text[:cut].rstrip(" \t"), text[cut:]
        if self.accept("{"):
            return name
        if not name.endswith("{"):
            self.expect("{")
        return name[:-1].rstrip(" \t")

    def numbers(self, words: list[str], with_lost: bool = False) -> list[float]:
        try:
            numbers = [float(word.replace(",", ".")) for word in words]
        except ValueError as error:
            raise self.fail(f"a value is not a number ({str(error).rpartition(': ')[2][:40]})") from None
        if not sum(map(abs, numbers)) < 1e30 and (not with_lost or any(abs(number) >= 1e30 for number in numbers)):
            raise self.fail(NOT_A_NUMBER)
        return numbers


def _as_utf8(data: bytes) -> bytes:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace").encode()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace").encode()
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", "replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)
