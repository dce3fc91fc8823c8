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
from connectors.files.encoding import encoding_of, is_unicode
from connectors.files.settings import remedy
from connectors.files.table import NoSeriesError

PIECE_BYTES = 4 * 2**20
ZIP_MAGIC = b"PK\x03\x04"
_UNPACKERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
}
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")


class TextFile:
    """Reads from the start each time it is asked."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        self.encoding: str | None = None  # unknown while all that was read is plain ASCII
        self.share_read = 0.0
        self._given_encoding = encoding

    @property
    def guessed_encoding(self) -> str | None:
        """The code page, if it was not given."""
        certain = self.encoding in (None, self._given_encoding) or is_unicode(self.encoding or "")
        return None if certain else self.encoding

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
                yield text[:end]
                lines += text.count(b"\n", 0, end)
        if rest := rest.rstrip(b"\r\n\x1a"):
            yield rest + b"\n"

    def _transcoded(self, piece_bytes: int) -> Iterator[bytes]:
        decoder = None
        for number, raw in enumerate(self._unpacked(piece_bytes)):
            text = raw
            if decoder or self._given_encoding or not raw.isascii() or b"\0" in raw[:2]:
                self.encoding = self.encoding or encoding_of(raw, self._given_encoding)
                if self.encoding is None:
                    raise self._no_table()
                decoder = decoder or codecs.getincrementaldecoder(self.encoding)()
                try:
                    text = decoder.decode(raw).encode()
                except UnicodeError:
                    raise InputError(
                        f"{self.path}: not {self.encoding} throughout; save it as UTF-8, or for "
                        f"another code page, {remedy('encoding', 'cp1252', 'cp1250', 'gbk')}"
                    ) from None
            if number == 0 and len(_CONTROL.findall(text, 0, 4096)) > 20:
                raise self._no_table()
            yield text.replace(b"\0", b"")  # a logger that loses power leaves runs of them

    def _no_table(self) -> NoSeriesError:
        return NoSeriesError(f"{self.path}: not a table; give CSV, a workbook or Parquet")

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
