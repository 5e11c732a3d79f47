"""Cuts a stream of bytes into lines, in bounded memory."""

import re

LONGEST_LINE = 80  # no maker's is half as long
STX, CR, LF = 0x02, 0x0D, 0x0A

# Where 7 data bits are read as 8, the last one is their parity.
SEVEN_BITS = bytes(byte & 0x7F for byte in range(256))

_END = re.compile(rb"[\r\n\x8d\x8a]")
# ACK, form feed, XON and XOFF are no part of a line. Each may have a parity bit on top.
_NO_TEXT = bytes(code | top for code in (0x06, 0x0C, 0x11, 0x13) for top in (0, 0x80))


class Lines:
    """Lines end in CR, LF or both. An endless one comes in pieces of `LONGEST_LINE`."""

    def __init__(self) -> None:
        self._rest = b""
        self._endless = False  # so what ends it is no line either

    def split(self, data: bytes) -> list[bytes]:
        *lines, self._rest = _END.split(self._rest + data.translate(None, _NO_TEXT))
        if self._endless and lines:
            del lines[0]
            self._endless = False
        if len(self._rest) >= LONGEST_LINE:
            lines, self._rest, self._endless = [*lines, self._rest], b"", True
        return [line[:LONGEST_LINE] for line in lines if line]

    def cut(self) -> bytes:
        """The line that was begun, for when its end will not come."""
        rest, self._rest, self._endless = self._rest, b"", False
        return rest


class ToledoFrames(Lines):
    """From STX up to CR. A checksum may follow, and is then checked.

    A frame is given whole, without its CR, or else with a "?" at its end.
    """

    def __init__(self) -> None:
        super().__init__()
        self._ended: bytes | None = None  # the last frame, until the next byte comes
        self._has_checksum = False  # the frame before had one, so this one waits for its own

    def split(self, data: bytes) -> list[bytes]:
        frames = []
        for byte in data:
            code = byte & 0x7F
            if self._ended is not None:
                ended, self._ended = self._ended, None
                right = (sum(ended) + CR + byte) & 0x7F == 0
                if self._has_checksum:
                    frames.append(ended if right else ended + b"?")
                self._has_checksum = code not in (STX, LF) or (self._has_checksum and right)
                if code != STX:
                    continue
            if code == STX or len(self._rest) >= LONGEST_LINE:
                # A lone STX was the checksum of the frame before.
                frames += [self._rest + b"?"] * (len(self._rest) > 1)
                self._rest = bytes([byte])
            elif code == CR:
                self._ended, self._rest = self._rest, b""
                frames += [self._ended] * (not self._has_checksum)
            else:
                self._rest += bytes([byte])
        return [frame[:LONGEST_LINE] for frame in frames if frame.strip(b"?")]

    def cut(self) -> bytes:
        self._has_checksum &= self._ended is None  # it has been switched off
        self._ended = None
        return super().cut().removeprefix(bytes([STX]))
