"""A text file in any usual encoding and with any line ends, as pieces of whole lines."""

import codecs
import re
from collections.abc import Generator
from pathlib import Path
from typing import Final

from ..table import MAX_HEADER_BYTES, MAX_LINE_BYTES, Unreadable

_PIECE_BYTES: Final = 2**21
_MARKS: Final = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES: Final = ["cp1251", "gb18030", "cp932", "cp949", "big5", "cp1250", "cp1253", "cp866"]
_TIME_COMMA: Final = re.compile(rb"(:\d\d),(?=\d{3,9},)")
_CONTROL: Final = bytes([*range(1, 8), *range(14, 26), *range(28, 32)])


def split_lines(data: bytes) -> list[bytes]:
    """Lines that end in LF, CR LF, CR, or the CR CR LF that a second conversion leaves."""
    return data.replace(b"\r\r\n", b"\n").splitlines()


def legacy_encoding(data: bytes) -> str:
    """The likeliest encoding of text that has ASCII as its base."""
    foreign = b"\n".join(line for line in data.splitlines() if not line.isascii())
    try:
        codecs.getincrementaldecoder("utf-8")().decode(foreign + b"\n")
    except UnicodeDecodeError:
        pass
    else:
        return "utf-8"
    if re.search(rb"\xa6\xcc[sVA]", foreign):
        return "gb18030"
    if re.search(rb"\x83\xca[sVA]", foreign):
        return "cp932"
    # Accents and the signs µ and ° stand alone among ASCII, too few for statistics.
    if not re.search(rb"[\x80-\xff]{3}|[\x81-\x9f].[\x81-\x9f]", foreign):
        return "cp1252"
    from charset_normalizer import from_bytes

    text = b" ".join(re.findall(rb"[^,;\t\n]*[\x80-\xff][^,;\t\n]*", foreign[:8192]))
    candidates = [match.encoding for match in from_bytes(text, cp_isolation=_CODE_PAGES)]
    # On a few words the statistics are weak, but the common letters' byte ranges are telling.
    high = re.findall(rb"[\x80-\xff]+", text)
    if all(re.fullmatch(rb"(?:[\xa1-\xd7][\xa1-\xfe])+", run) for run in high):
        return "gb18030"
    if all(re.fullmatch(rb"[\xa8\xb8\xb9\xb0\xc0-\xff]+", run) for run in high):
        return "cp1251"
    return candidates[0] if candidates else "cp1252"


class TextFile:
    """The lines of a file, or of a part of it. UTF-16 and UTF-32 come out as UTF-8."""

    def __init__(self, path: Path, start: int = 0, end: int | None = None) -> None:
        self._path, self._end = path, path.stat().st_size if end is None else end
        with path.open("rb") as file:
            file.seek(start)
            sample = file.read(min(4096, self._end - start))
        mark = next((mark for mark in _MARKS if sample.startswith(mark)), b"")
        self._start = start + len(mark)
        self._wide = _MARKS.get(mark, "utf-8")
        if not mark and sample.count(0) > len(sample) / 4:
            if not sample[::2].count(0) > len(sample) / 16:
                self._wide = "utf-16-le"
            elif not sample[1::2].count(0) > len(sample) / 16:
                self._wide = "utf-16-be"
        if self._wide != "utf-8":
            sample = sample.decode(self._wide, "replace").encode()
        odd = len(sample) - len(sample.translate(None, _CONTROL))
        self.is_text = odd <= len(sample) / 50 and sample.count(0) <= len(sample) / 4
        self.progress = 0.0
        self.encoding = "utf-8"
        self.comma_in_time = False
        """Set this to have the comma in a time such as 12:00:01,250 read as a point."""

    def head(self) -> tuple[list[str], bool]:
        """The first lines, enough for the longest header, and whether that is all the file."""
        data, whole = b"", True
        pieces = self.pieces(size=MAX_HEADER_BYTES // 2)
        for piece in pieces:
            if len(data) > MAX_HEADER_BYTES:
                whole = False
                break
            data += piece
        pieces.close()
        if not data.isascii():
            self.encoding = legacy_encoding(data)
        elif not (b"\0" in data or b"\x1a" in data):
            return list(map(bytes.decode, split_lines(data))), whole
        return [self.decode(line) for line in split_lines(data)], whole

    def decode(self, line: bytes) -> str:
        return line.decode(self.encoding, "replace").replace("\ufeff", "").strip("\0\x1a")

    def pieces(self, skip: int = 0, size: int = _PIECE_BYTES) -> Generator[bytes, None, None]:
        """Whole lines, less the first `skip`. Only the last piece may lack a line end."""
        decoder = codecs.getincrementaldecoder(self._wide)("replace")
        rest = b""
        with self._path.open("rb") as file:
            file.seek(self._start)
            while True:
                read = file.read(min(size, self._end - file.tell()))
                self.progress = file.tell() / max(1, self._end)
                data = rest + (read if self._wide == "utf-8" else decoder.decode(read).encode())
                # A CR at the very end may have its LF in the next read.
                cut = max(data.rfind(b"\n"), data.rstrip(b"\r").rfind(b"\r")) + 1
                data, rest = (data[:cut], data[cut:]) if read else (data, b"")
                self._check_lengths(data, rest)
                if skip and data:
                    lines = data.replace(b"\r\r\n", b"\n").splitlines(keepends=True)
                    data, skip = b"".join(lines[skip:]), max(0, skip - len(lines))
                if data:
                    yield _TIME_COMMA.sub(rb"\1.", data) if self.comma_in_time else data
                if not read:
                    return

    def _check_lengths(self, data: bytes, rest: bytes) -> None:
        too_long = len(rest) > MAX_LINE_BYTES
        place = 0
        while not too_long and place + MAX_LINE_BYTES < len(data):
            limit = place + MAX_LINE_BYTES + 1
            end = data.rfind(b"\n", place, limit)
            end = end if end >= 0 else data.rfind(b"\r", place, limit)
            too_long, place = end < 0, end + 1
        if too_long:
            raise Unreadable(
                self._path,
                f"a line is longer than the limit of {MAX_LINE_BYTES // 1024} KiB; "
                "save one row a sample",
            )
