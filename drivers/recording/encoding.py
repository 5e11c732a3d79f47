"""Bytes to text: the one rule for every file that people save or edit."""

import codecs

from drivers.recording.model import RecordingError

_MARKS = (  # UTF-32's mark begins like UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "UTF-32-LE"),
    (codecs.BOM_UTF32_BE, "UTF-32-BE"),
    (codecs.BOM_UTF16_LE, "UTF-16-LE"),
    (codecs.BOM_UTF16_BE, "UTF-16-BE"),
    (codecs.BOM_UTF8, "UTF-8"),
)
_SNIFFED_BYTES = 512
_OR_WINDOWS = "cfbmon-windows-1252"


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_OR_WINDOWS, _as_windows)


def guess_encoding(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    # Without a mark, UTF-16 shows in the zero half of each Latin letter and digit.
    sample = head[:_SNIFFED_BYTES]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if abs(odd - even) > len(sample) / 4:
        return "UTF-16-LE" if odd > even else "UTF-16-BE"
    try:
        codecs.getincrementaldecoder("UTF-8")().decode(head)
    except UnicodeDecodeError:
        return "Windows-1252"
    return "UTF-8"


def new_decoder(encoding: str) -> codecs.IncrementalDecoder:
    """A decoder that takes any bytes. What is not UTF-8 in a UTF-8 file is Windows-1252."""
    try:
        "".encode(encoding)  # refuses the codecs that are not for text, too
        codec = codecs.lookup(encoding)
    except LookupError, ValueError:
        raise RecordingError(
            f"--encoding is {encoding!r}; give a name such as utf-8, utf-16-le or cp1250"
        ) from None
    return codec.incrementaldecoder(_OR_WINDOWS if codec.name == "utf-8" else "replace")


def decode_text(data: bytes) -> str:
    """The text of a file in UTF-8, UTF-16 or Windows-1252, without its byte-order mark."""
    # One stray byte must not spoil the UTF-8 around it, and that decoder takes Windows-1252 too.
    encoding = guess_encoding(data).replace("Windows-1252", "UTF-8")
    return new_decoder(encoding).decode(data, final=True).removeprefix("\ufeff")
