"""Opening serial ports, and saying in plain words why one failed."""

import errno
import os
import termios
from typing import Literal

import serial

Parity = Literal["N", "E", "O"]
DataBits = Literal[7, 8]

# A port that has gone raises any of these; SerialException is an OSError, termios.error is not.
PORT_ERRORS = (OSError, termios.error)


def open_port(
    device: str, baud: int, parity: Parity = "N", stop_bits: int = 1, data_bits: DataBits = 8
) -> serial.Serial:
    """Open a port for this process alone. Reads do not wait: use `select` on the port."""
    if os.path.realpath(device).startswith("/dev/pts/"):  # a virtual port refuses any other
        parity, data_bits = "N", 8
    try:
        port = serial.Serial(
            device,
            baud,
            bytesize=data_bits,
            parity=parity,
            stopbits=stop_bits,
            timeout=0,
            write_timeout=1,
            exclusive=True,
        )
    except ValueError as error:  # how pyserial says that an adapter lacks this baud rate
        raise OSError(errno.EINVAL, str(error)) from error
    if data_bits == 7:  # text has no other check; a byte of the wrong parity then reads as NUL
        flags, *others = termios.tcgetattr(port)
        termios.tcsetattr(port, termios.TCSANOW, [flags | termios.INPCK, *others])
    return port


def describe_port_error(device: str, error: BaseException) -> str:
    code = error.args[0] if error.args and isinstance(error.args[0], int) else None
    if code == errno.ENOENT:
        return f"{device} does not exist; check the USB cable, and list ports with `cfbmon probe`"
    if code in (errno.EACCES, errno.EPERM):
        remedy = "add this user to the dialout group, and see that no systemd sandbox hides it"
        return f"no permission to open {device}; {remedy}"
    if code in (errno.EAGAIN, errno.EBUSY):
        return f"{device} is in use by another program; stop that program"
    if code == errno.EINVAL:
        return f"{device} refuses these serial settings; check baud and parity"
    if "Could not configure port" in str(error):
        return f"{device} is not a serial port; list ports with `cfbmon probe`"
    return f"{device} stopped working; check the USB cable, and that no other program reads it"


def port_descriptions() -> dict[str, str]:
    """The serial ports that exist, each with what its maker calls it."""
    from serial.tools.list_ports import comports  # only the probe needs it

    return {port.device: port.description.replace("n/a", "") for port in comports()}
