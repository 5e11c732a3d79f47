"""Works out the section of a scale that speaks text."""

import math
from collections.abc import Callable
from dataclasses import replace

from agent.errors import AgentError
from agent.probe.listening import Heard
from agent.probe.paste import Section
from drivers.balance.lines import SEVEN_BITS
from drivers.balance.protocols import PROTOCOLS, ProtocolName
from drivers.balance.source import Balance
from drivers.readings import Fault
from drivers.units import DisplayUnit

_SLOW_S = 1.2  # a scale that prints less often needs a longer poll_s


def streaming(heard: Heard, protocol: ProtocolName, unit: DisplayUnit | None) -> Balance:
    """The settings for a scale that prints by itself."""
    at, (data_bits, parity) = heard.endpoint, heard.framing
    poll_s = math.ceil(heard.line_s - 0.2) if heard.line_s > _SLOW_S else 1
    scale = Balance(protocol=protocol, device=at.device, host=at.host, port=at.port, unit=unit)
    return replace(
        scale, baud=at.baud, data_bits=data_bits, parity=parity, listen_only=True, poll_s=poll_s
    )


def describe(scale: Balance, heard: Heard, say: Callable[[str], None]) -> Section:
    """Says what the scale is, and gives its keys. Raises `AgentError` if it gave no weight."""
    protocol, at = PROTOCOLS[scale.protocol], scale.endpoint
    if not (weights := heard.weights(scale.protocol)):
        raise AgentError(_why_no_weight(scale, heard))
    last, unit = weights[-1], next((weight.unit for weight in weights if weight.unit), "")
    speed = f" at {at.baud} baud" if at.device else ""
    say(f"It speaks {protocol.maker}{speed}, and reads {last.number:.{last.decimals}f} {unit}")
    keys: Section = {"source": "text", "protocol": scale.protocol}
    if at.device:
        keys |= {"device": at.device, "baud": at.baud}
        keys |= {"data_bits": scale.data_bits or protocol.data_bits, "parity": at.parity}
    else:
        keys |= {"host": at.host, "port": at.port}
    keys |= {"listen_only": True} if scale.listen_only else {}
    keys |= {"poll_s": scale.poll_s} if scale.poll_s != Balance.poll_s else {}
    if scale.unit:
        keys["unit"] = scale.unit
    elif not unit:
        keys["# unit"] = "? that on the display; it names none while the weight moves"
    return keys


def _why_no_weight(scale: Balance, heard: Heard) -> str:
    if not heard.data:
        return f"nothing came from {scale.label}; {scale.remedy_for_silence}"
    for line in heard.lines:
        parsed = PROTOCOLS[scale.protocol].parse(line.translate(SEVEN_BITS).decode())
        if isinstance(parsed, Fault):
            return f"it answers, and reports: {parsed}"
    if heard.is_text:
        return f"it answers {', '.join(heard.shown())}, which is no weight; check --protocol"
    return "garbage came; give --baud, --data-bits and --parity from the scale's menu"
