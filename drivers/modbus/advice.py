"""What to tell the user when a request fails: the cause, and what to try."""

import re

from drivers.modbus.frames import Refusal, RefusedError, Request
from drivers.modbus.link import ClientLink

_SHOWN_BYTES = 12
_TEXT = re.compile(rb"[ -~\r\n]{12,}")
_REMEDIES: dict[int, str] = {
    Refusal.ILLEGAL_FUNCTION: "check function and profile, and that this is the right device",
    Refusal.ILLEGAL_ADDRESS: "check the addresses and unit_id",
    Refusal.ILLEGAL_VALUE: "it does not take this many registers, or these values; see its manual",
    Refusal.DEVICE_FAILURE: "the device has a fault of its own; look at its display and its sensor",
    Refusal.STILL_WORKING: "it is busy with a long job, such as a calibration; wait for its end",
    Refusal.BUSY: "it is busy; leave its menu, or raise poll_s or pause_s",
    Refusal.CANNOT_DO_IT: "it cannot do this in its present state; look at its display",
    Refusal.MEMORY_ERROR: "its memory is faulty; restart it, or have it repaired",
    Refusal.NO_GATEWAY_PATH: "the gateway has no route to this unit; check its setup and unit_id",
}


def refused(link: ClientLink, request: Request, error: RefusedError) -> str:
    if error.code == Refusal.NO_ANSWER_BEHIND_GATEWAY:
        return f"the gateway gets no reply from unit {link.unit_id}; check its wiring"
    span = f"function {request.function} at {request.address}, {request.size} registers"
    remedy = _REMEDIES.get(error.code, "look this code up in its manual")
    return f"refused {span} ({error}); {remedy}"


def no_reply(link: ClientLink, heard: bytes) -> str:
    if _TEXT.fullmatch(heard):
        return f"text came ({heard.decode()[:40]!r}), and no Modbus; `cfbmon probe` tells more"
    if heard:
        remedy = "baud, parity and wiring" if link.device else "port and rtu_over_tcp"
        return f"garbage came ({heard[:_SHOWN_BYTES].hex(' ')}); check {remedy}"
    remedy = "power, wiring, baud and unit_id" if link.device else "unit_id and timeout_s"
    return f"nothing came from unit {link.unit_id}; check {remedy}"


def unreachable(link: ClientLink, error: BaseException) -> str:
    return link.describe_error(error, "Modbus TCP")
