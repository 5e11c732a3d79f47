"""A file as blocks of text lines. Kinds that are no plain table are rewritten as one."""

import gzip
import io
import re
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from itertools import islice, tee
from pathlib import Path
from typing import NamedTuple

from drivers.recording.encoding import guess_encoding, new_decoder
from drivers.recording.files.labelled import labelled_heading
from drivers.recording.files.labview import labview_heading
from drivers.recording.model import Heading, Lines, ReadOptions, RecordingError
from drivers.recording.tables.cells import is_mostly_digits

MAX_LINE_CHARS = 1_000_000
_BLOCK_BYTES = 1 << 18  # small enough for a block's cells to stay in the processor's cache
_HEAD_LINES = 500  # enough for any preamble and a fair sample of rows
_HEAD_CHARS = 30_000  # ends the head of a wide table sooner ...
_MIN_HEAD_LINES = 40  # ... but not before so many lines like rows
_MAX_CELL_LINES = 8  # a quote that stays open for longer is a torn line, not a cell
_MAX_CONTROL_SHARE = 0.05  # random bytes have 0.1; text has next to none
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls) or one with a password",
    b"SQLite format 3": "an SQLite database",
    b"TDSm": "a binary LabVIEW file (.tdms)",
    b'"TOB': "a binary Campbell file",
    b"%PDF-": "a PDF document",
    b"PAR1\x15": "a Parquet file",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB 5": "a MATLAB file",
    b"\xfd7zXZ": "an xz archive",
    b"BZh9": "a bzip2 archive",
    b"7z\xbc\xaf": "a 7z archive",
}
_CONTROL = re.compile("[\x01\x04-\x08\x0e-\x19\x1c-\x1f]")
_PADDING = re.compile(r'(?<!\0)\0{1,63}+(?=[\s,;|"])')
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|])"(?:[^"]|"")*+$')


class Block(NamedTuple):
    lines: list[str]
    first_line: int  # counted from 1, as editors do
    progress: float
    unended: bool = False  # the file's last line, alone, if it has no line end


class Source:
    """Opens the file anew for each pass."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path, self.options = path, options
        self.cut_short = False
        self.heading: Heading | None = None  # of a file whose kind states its columns
        with _open(path) as file:
            magic = file.read(4)
        self._zipped, self._workbook = magic.startswith(b"\x1f\x8b"), None
        if magic == b"PK\x03\x04":
            from drivers.recording.files.workbook import Workbook

            self._workbook = Workbook(path, options.sheet)
            self.description = self._workbook.description
        elif options.sheet:
            raise RecordingError("this is not a workbook; leave out --sheet")
        else:
            with closing(self._bytes()) as pieces:
                head, _ = next(pieces, (b"", 1.0))
            self._encoding = options.encoding or guess_encoding(head)
            _refuse_binary(head, self._encoding)
            self.description = f"{'gzip, ' if self._zipped else ''}{self._encoding}"
        if options.header_line is None:
            lines, _ = self.head()
            self.heading = labview_heading(lines, options)
            if not self.heading and not options.separator:
                self.heading = labelled_heading(lines)
        self.rewritten = bool(self._workbook or self.heading)  # as cells between tabs

    def head(self) -> tuple[list[str], int]:
        """The first lines, and the number of the first of them."""
        first = self.options.header_line or (self.options.skip_lines or 0) + 1
        head: list[str] = []
        chars = rowlike = 0
        with closing(self.blocks(first)) as blocks:
            for line in (line for block in blocks for line in block.lines):
                head.append(line)
                chars += len(line)
                rowlike += chars > _HEAD_CHARS and (
                    len(line) > 2000 or is_mostly_digits(line[:200])
                )
                if len(head) >= _HEAD_LINES or rowlike >= _MIN_HEAD_LINES:
                    return head, first
        if not any(line.strip() for line in head):
            place = f" from line {first} on" if first > 1 else ""
            raise RecordingError(f"the file is empty{place}; give one with rows of data")
        return head, first

    def blocks(self, first_line: int) -> Generator[Block]:
        with closing(self._workbook.texts() if self._workbook else self._texts()) as texts:
            blocks = _blocks(texts)
            if self.options.last_line:
                blocks = _between(blocks, 1, self.options.last_line)
            if self.heading and self.heading.rewrite:
                begin = (self.options.skip_lines or 0) + 1
                blocks = _rewritten(_between(blocks, begin), self.heading.rewrite)
            yield from _between(blocks, first_line)

    def _texts(self) -> Generator[tuple[str, float]]:
        decoder = io.IncrementalNewlineDecoder(new_decoder(self._encoding), translate=True)
        with closing(self._bytes()) as pieces:
            try:
                for data, progress in pieces:
                    yield _cleaned(decoder.decode(data)), progress
                yield _cleaned(decoder.decode(b"", final=True)), 1.0
            except UnicodeError as error:
                raise RecordingError(f"{error}; give another --encoding") from None

    def _bytes(self) -> Generator[tuple[bytes, float]]:
        with _open(self._path) as file:
            size = max(1, self._path.stat().st_size)
            archive = gzip.GzipFile(fileobj=file) if self._zipped else None
            while data := self._unzip(archive) if archive else file.read(_BLOCK_BYTES):
                yield data, min(1.0, file.tell() / size)

    def _unzip(self, archive: gzip.GzipFile) -> bytes:
        data = b""
        try:  # in small reads, so that a cut archive gives all it has
            while len(data) < _BLOCK_BYTES and (more := archive.read1(_BLOCK_BYTES - len(data))):
                data += more
        except EOFError:
            self.cut_short = True
        except (gzip.BadGzipFile, zlib.error) as error:
            raise RecordingError(f"the gzip archive is damaged ({error}); copy it again") from None
        return data


def _between(blocks: Iterator[Block], first: int, last: int | None = None) -> Iterator[Block]:
    for block in blocks:
        if last and block.first_line > last:
            return
        passed = max(0, first - block.first_line)
        if lines := block.lines[passed : last + 1 - block.first_line if last else None]:
            yield block._replace(lines=lines, first_line=block.first_line + passed)


def _rewritten(blocks: Iterator[Block], rewrite: Callable[[Lines], Lines]) -> Iterator[Block]:
    blocks, ahead = tee(blocks)
    rows = rewrite(line for block in ahead for line in block.lines)
    return (block._replace(lines=list(islice(rows, len(block.lines)))) for block in blocks)


def _open(path: Path) -> io.BufferedReader:
    try:
        if path.is_dir():
            raise RecordingError("this is a folder; name a file in it")
        if path.exists() and not path.is_file():
            raise RecordingError("this is a pipe or a device; save its data to a file first")
        return path.open("rb")
    except OSError as error:
        raise RecordingError(f"{error.strerror}; check the name and the permissions") from None


def _refuse_binary(head: bytes, encoding: str) -> None:
    kind = next((kind for magic, kind in _FOREIGN.items() if head.startswith(magic)), None)
    if not kind:
        try:
            text = new_decoder(encoding).decode(head[:4096]).rstrip("\0")
        except UnicodeError as error:
            raise RecordingError(f"{error}; give another --encoding") from None
        controls = len(_CONTROL.findall(text)) + len(re.findall("\0+", _PADDING.sub("", text)))
        if controls > max(1, _MAX_CONTROL_SHARE * len(text)):
            kind = f"binary data, not {encoding} text"
    if kind:
        raise RecordingError(f"this is {kind}; save the table as CSV or .xlsx")


def _cleaned(text: str) -> str:
    if "\0" in text:
        # A few zeros pad a fixed-width cell. More are left by a power cut, and the mark
        # spoils the cell that they tore.
        text = re.sub("\0+", "\ufffd\n", _PADDING.sub("", text))
    for mark in "\ufeff\x1a\x02\x03":  # of the byte order, the file's end, and a serial frame
        text = text.replace(mark, "")
    return text


def _blocks(texts: Iterator[tuple[str, float]]) -> Iterator[Block]:
    rest, number = "", 1
    for text, progress in texts:
        text = re.sub("\x1b\\[[0-9;]*m", "", rest + text)  # without a terminal's colours
        lines = text.split("\n")
        if len(text) > MAX_LINE_CHARS and len(longest := max(lines, key=len)) > MAX_LINE_CHARS:
            raise RecordingError(
                f"line {number + lines.index(longest)} is longer than the limit of "
                f"{MAX_LINE_CHARS:,} characters; a recording has one row a line"
            )
        whole = _join_quoted(lines) if '"' in text else len(lines) - 1
        rest = "\n".join(lines[whole:])
        yield Block(lines[:whole], number, progress)
        number += whole
    *ended, last = rest.split("\n")
    yield Block(ended, number, 1.0)
    if last:
        yield Block([last], number + len(ended), 1.0, unended=True)


def _join_quoted(lines: list[str]) -> int:
    """Put cells with line breaks on one line, in place. Returns how many lines are complete."""
    odd = [i for i, line in enumerate(lines) if line.count('"') % 2]
    while odd:
        opens = odd.pop(0)
        if not _OPEN_QUOTE.search(lines[opens]):
            continue
        if odd and odd[0] - opens < _MAX_CELL_LINES and odd[0] < len(lines) - 1:
            closes = odd.pop(0)
            # Blank lines stand in for the joined ones, so that line numbers stay true.
            joined = " ".join(lines[opens : closes + 1])
            lines[opens : closes + 1] = [""] * (closes - opens) + [joined]
        elif len(lines) - opens <= _MAX_CELL_LINES:
            return opens
    return len(lines) - 1
