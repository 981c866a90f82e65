"""Gets a file's bytes and its text: decompression, encodings and size limits."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

from ...errors import InputError, check_memory, warn
from ..options import Options

MAX_EXPANDED_BYTES = 8 * 2**30
MAX_EXPANSION, _ALWAYS_ALLOWED_BYTES = 500, 2**28  # real data compress far less than 500 times
_MEMORY_PER_BYTE = 5
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


class File(NamedTuple):
    """What a decoder is given."""

    data: bytes  # already decompressed
    path: Path
    options: Options
    lines: range | None = None  # those of the table to read, if the file has several

    @property
    def name(self) -> str:
        return self.path.name


@contextmanager
def as_input_error(message: str, errors: Any = Exception) -> Iterator[None]:
    """Report a library's errors about a damaged file. Their text fills the message's {}."""
    try:
        yield
    except InputError:
        raise
    except errors as error:
        raise InputError(message.format(str(error))) from None


def line_at(data: bytes, position: int) -> int:
    return data.count(b"\n", 0, position) + 1


def check_size(size: int, packed: int | None = None) -> None:
    limit = min(MAX_EXPANDED_BYTES, max(_ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * (packed or 0)))
    if packed is not None and size > limit:
        raise InputError(
            f"it expands from {packed:,} bytes to more than the limit of {limit:,}; "
            "if that is intended, decompress it first"
        )
    check_memory("reading it", _MEMORY_PER_BYTE * size, "split the file, or save it as Parquet")


def read_bytes(path: Path) -> bytes:
    if path.is_dir():
        raise InputError("it is a folder; name a file in it")
    try:
        check_size(path.stat().st_size)
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError("there is no such file") from None
    except OSError as error:
        raise InputError(f"it cannot be opened: {error.strerror}") from None


def zip_members(data: bytes) -> list[str]:
    """Return the names of an archive's files, having checked what they expand to."""
    with as_input_error("the archive is damaged or truncated ({})", _DAMAGE):
        members = [m for m in zipfile.ZipFile(io.BytesIO(data)).infolist() if not m.is_dir()]
    check_size(sum(member.file_size for member in members), len(data))
    return [member.filename for member in members if not member.filename.startswith("__MACOSX/")]


def decompressed(data: bytes) -> bytes:
    """Undo gzip, bzip2, xz or Zstandard, or unzip a single file, whatever the file's suffix."""
    packed = io.BytesIO(data)
    with as_input_error("the compressed data are damaged or truncated ({})", _DAMAGE):
        stream: IO[bytes] | Any
        if data.startswith(b"\x1f\x8b"):
            stream = gzip.GzipFile(fileobj=packed)
        elif data.startswith(b"BZh") and data[4:10] == b"1AY&SY":
            stream = bz2.BZ2File(packed)
        elif data.startswith(b"\xfd7zXZ\0"):
            stream = lzma.LZMAFile(packed)  # noqa: SIM115
        elif data.startswith(b"\x28\xb5\x2f\xfd"):
            import pyarrow as pa

            stream = pa.CompressedInputStream(pa.BufferReader(data), "zstd")
        elif data.startswith(b"PK\3\4") and len(names := zip_members(data)) == 1:
            stream = zipfile.ZipFile(packed).open(names[0])  # noqa: SIM115
        else:
            return data
        expanded = io.BytesIO()
        with stream:
            while chunk := stream.read(1 << 24):
                expanded.write(chunk)
                check_size(expanded.tell(), len(data))
        return expanded.getvalue()


def as_utf8(
    data: bytes, encoding: str | None, name: str, remedy: str = "save it as UTF-8, or set encoding"
) -> tuple[bytes, str]:
    """Return the text in UTF-8 with \\n line ends, and the encoding that it was in."""
    marked = next((codec for bom, codec in _BOMS if data.startswith(bom)), None)
    encoding = marked or encoding or _unmarked_utf16(data[:4096])
    if encoding or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            text, encoding = _decode_code_page(data, error, encoding, name, remedy), "cp1252"
        data = text.lstrip("\ufeff").encode()
    if (nul := data.find(b"\0")) >= 0:
        line = line_at(data, nul)
        raise InputError(
            f"line {line} holds a NUL byte: the file is damaged, or is in no format that is read; "
            "save it as CSV"
        )
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a"), encoding or "utf-8"


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 8 and min(even, odd) <= max(even, odd) // 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_code_page(
    data: bytes, error: UnicodeDecodeError, stated: str | None, name: str, remedy: str
) -> str:
    line = line_at(data, error.start)
    lenient = data.decode(errors="replace")
    undecoded = lenient.count("\ufffd")
    is_mostly_utf8 = len(lenient) - len(lenient.encode("ascii", "ignore")) > 2 * undecoded
    try:
        text = None if stated or is_mostly_utf8 else data.decode("cp1252")
    except UnicodeDecodeError:
        text = None
    if text is None:
        raise InputError(f"line {line} is not {stated or 'UTF-8'} text; {remedy}") from None
    example = text[max(text.rfind("\n", 0, error.start) + 1, error.start - 15) : error.start + 15]
    warn(
        f"{name} is not UTF-8, so it was read as Windows-1252, which makes line {line} "
        f"{example.splitlines()[0]!r}; if that is wrong, {remedy}"
    )
    return text
