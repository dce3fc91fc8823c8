"""A text file, packed or not and in any encoding, as UTF-8 pieces that end with a line."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from connectors.errors import InputError
from connectors.files import limits
from connectors.files.settings import remedy
from connectors.files.table import NoSeriesError

PIECE_BYTES = 4 * 2**20
ZIP_MAGIC = b"PK\x03\x04"
_UNPACKERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
_HIGH_BYTES = re.compile(rb"[\x80-\xff]+")
_WESTERN_SIGNS = "°µ²³¹€£§±×÷·½¼¾®©™–—‘’“”„…«»ºª´‰¡¿\xa0"
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


class TextFile:
    """Reads from the start each time it is asked."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        self.encoding = encoding or "utf-8"  # as last found
        self.share_read = 0.0
        self._given_encoding = encoding

    def pieces(self, piece_bytes: int) -> Iterator[bytes]:
        """Whole lines with `\\n` at their ends; a quoted cell is not cut in two."""
        rest, lines = b"", 0
        for raw in self._transcoded(piece_bytes):
            text = rest + raw
            held = b"\r" if text.endswith(b"\r") else b""  # perhaps half of a line end
            text = _one_line_end(text.removesuffix(held))
            self._check_line_lengths(text, lines)
            end = _last_row_end(text)
            rest = text[end:] + held
            if end:
                yield self._valid_utf8(text[:end], lines)
                lines += text.count(b"\n", 0, end)
        if rest := rest.rstrip(b"\r\n\x1a"):
            yield self._valid_utf8(rest + b"\n", lines)

    def _transcoded(self, piece_bytes: int) -> Iterator[bytes]:
        decoder = None
        for number, raw in enumerate(self._unpacked(piece_bytes)):
            if number == 0:
                self.encoding = _marked_encoding(raw) or self._given_encoding or "utf-8"
                if self.encoding != "utf-8":
                    decoder = codecs.getincrementaldecoder(self.encoding)()
            try:
                text = decoder.decode(raw).encode() if decoder else raw
            except UnicodeError:
                given = self.encoding == self._given_encoding
                other = ", or correct the encoding that you named" * given
                raise InputError(
                    f"{self.path}: not {self.encoding} throughout; save it as UTF-8{other}"
                ) from None
            if number == 0 and len(_CONTROL.findall(text, 0, 4096)) > 20:
                raise NoSeriesError(f"{self.path}: not a table; give CSV, a workbook or Parquet")
            yield text.removeprefix(codecs.BOM_UTF8) if number == 0 else text

    def _unpacked(self, piece_bytes: int) -> Iterator[bytes]:
        try:
            with ExitStack() as stack:
                file = stack.enter_context(self.path.open("rb"))
                size, total = self.path.stat().st_size, 0
                stream = stack.enter_context(self._unpacker(file))
                while raw := stream.read(piece_bytes):
                    total += len(raw)
                    check_unpacked(self.path, packed=file.tell(), unpacked=total)
                    self.share_read = file.tell() / max(size, 1)
                    yield raw
        except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            cause = getattr(error, "strerror", None) or "damaged or cut short"
            raise InputError(f"{self.path}: {cause}; export or copy it again") from None
        except NotImplementedError:
            raise InputError(f"{self.path}: packed in a rare way; unpack it first") from None

    def _unpacker(self, file: IO[bytes]) -> IO[bytes]:
        magic = file.read(8)
        file.seek(0)
        if magic.startswith(ZIP_MAGIC):
            archive = zipfile.ZipFile(file)
            members = [
                m for m in archive.infolist() if m.file_size and "__MACOSX" not in m.filename
            ]
            if len(members) != 1 or members[0].flag_bits & 1:
                raise InputError(
                    f"{self.path}: an archive with several files or a password; unpack it and "
                    "give the folder"
                )
            return archive.open(members[0])
        opened: list[IO[bytes]] = [
            unpack(file) for start, unpack in _UNPACKERS.items() if magic.startswith(start)
        ]
        return opened[0] if opened else file

    def _check_line_lengths(self, text: bytes, lines_before: int) -> None:
        at = 0
        while len(text) - at > limits.MAX_LINE_BYTES:
            end = text.rfind(b"\n", at, at + limits.MAX_LINE_BYTES + 1)
            if end < 0:
                line = lines_before + text.count(b"\n", 0, at) + 1
                raise InputError(
                    f"{self.path}, line {line}: longer than the limit of "
                    f"{limits.MAX_LINE_BYTES:,} bytes; export a table with one row on each line"
                )
            at = end + 1

    def _valid_utf8(self, text: bytes, lines_before: int) -> bytes:
        text = text.replace(b"\0", b"") if b"\0" in text else text
        if text.isascii():
            return text
        try:
            text.decode()
        except UnicodeDecodeError:
            if found := next(filter(_is_foreign, _HIGH_BYTES.finditer(text)), None):
                line = lines_before + text.count(b"\n", 0, found.start()) + 1
                raise InputError(
                    f"{self.path}, line {line}: the encoding is neither UTF-8 nor Western "
                    f"European; save it as UTF-8, or {remedy('encoding', 'cp1251', 'gbk')}"
                ) from None
            self.encoding = "cp1252"
            return text.decode(errors="surrogateescape").translate(_WESTERN).encode()
        return text


def check_unpacked(path: Path, *, packed: int, unpacked: int) -> None:
    """Refuse a file that unpacks to more than any export does."""
    if unpacked > limits.MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path}: larger than the limit of {limits.MAX_UNPACKED_BYTES / 1e9:g} GB; split it"
        )
    if unpacked > max(limits.RATIO_FREE_BYTES, limits.MAX_PACKING_RATIO * packed):
        raise InputError(
            f"{path}: unpacks to more than the limit of {limits.MAX_PACKING_RATIO} times its "
            "size; if it is a real export, unpack it first"
        )


def _marked_encoding(start: bytes) -> str | None:
    if start.startswith(codecs.BOM_UTF8):
        return "utf-8"
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2], start[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _is_foreign(run: re.Match[bytes]) -> bool:
    """Western text has lone accents and signs; other code pages give runs of odd ones."""
    if "\ufffd" not in run[0].decode(errors="replace"):
        return False
    letters = run[0].decode("cp1252", "replace")
    usual = all(c in _WESTERN_SIGNS or (c.isalpha() and c not in "ƒˆ") for c in letters)
    return len(letters) > 3 or not usual


def _one_line_end(text: bytes) -> bytes:
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def _last_row_end(text: bytes) -> int:
    last = end = text.rfind(b"\n") + 1
    quotes = text.count(b'"', 0, end) if b'"' in text else 0
    for _ in range(limits.MAX_CELL_LINES):
        if quotes % 2 == 0:
            return end
        earlier = text.rfind(b"\n", 0, end - 1) + 1
        quotes -= text.count(b'"', earlier, end)
        end = earlier
    return last  # a stray quote, such as an inch mark
