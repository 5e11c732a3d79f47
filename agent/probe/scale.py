"""Works out the configuration of a unit that answers, saying what it sees on the way."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import NamedTuple

from agent.probe.matching import ORDERS, Match, Weight, decoding_tables, find_weight
from agent.probe.paste import Section
from agent.probe.search import Progress, read_spans
from drivers.modbus.bus import Bus, BusError, Failure
from drivers.modbus.link import ClientLink
from drivers.modbus.poller import Point
from drivers.modbus.profiles import PROFILES, Profile
from drivers.modbus.words import decode, width

# Where the makers whose manuals we know keep their weights.
USUAL_SPANS = (range(128), range(3000, 3032), range(0x2000, 0x2030), range(0x3500, 0x3506))

_SHOWN_MATCHES = 8


class Examiner(NamedTuple):
    bus: Bus
    link: ClientLink
    say: Callable[[str], None]
    progress_bar: Callable[[str], AbstractContextManager[Progress]]

    def show(self, span: range) -> None:
        for function, registers in self._read([span]).items():
            wanted = {address: word for address, word in registers.items() if address in span}
            heading = f"\nFunction {function}, registers {span.start}-{span[-1]}:"
            self.say(
                "\n".join([heading, *decoding_tables(wanted)]) if wanted else f"{heading} none"
            )

    def identify(self, weight: Weight | None, spans: list[range]) -> Section | None:
        """The keys that read its weight, if they can be told."""
        candidates = [keys for name in PROFILES for keys in self._try_profile(name, weight)]
        if candidates and weight:
            return candidates[0]
        if len(candidates) == 1:
            self.say("If its display shows other digits, run again with --weight and that number.")
            return candidates[0]
        if weight is None:
            which = "Several profiles answer" if candidates else "No known profile fits"
            self.say(f"{which}. Run again with --weight and the number on the scale's display.")
            return None
        matches = find_weight(self._read(spans or list(USUAL_SPANS)), weight)
        matches = [match for match in matches if self._fits_again(match, weight)]
        if not matches:
            self.say(
                f"No register holds {weight.value:g}. Give the manual's range with --registers."
            )
            return None
        return self._custom(matches)

    def _fits_again(self, match: Match, weight: Weight) -> bool:
        """A counter, or the last digits of another number, may have fitted once by chance."""
        try:
            raw = self.bus.read(self.link, match.function, match.address, width(match.type))
        except BusError:  # some devices give only whole blocks
            return True
        return weight.decimals_of(decode(raw, match.type, match.word_order)) == match.decimals

    def _read(self, spans: list[range]) -> dict[int, dict[int, int]]:
        tables = {}
        for function in (3, 4):
            with self.progress_bar(f"Reading with function {function}") as progress:
                tables[function] = read_spans(self.bus, self.link, function, spans, progress)
        return tables

    def _try_profile(self, name: str, weight: Weight | None) -> Iterator[Section]:
        profile = PROFILES[name]
        whole = profile.type != "float32"
        for order in ORDERS[:1] if whole else ORDERS[:2]:  # Flintec does not state its word order
            raw, words = self._poll(replace(profile, word_order=order))
            keys: Section = {"profile": name} | ({} if order == "ABCD" else {"word_order": order})
            decimals = weight.decimals_of(raw) if weight and raw is not None else None
            if raw is not None and weight:
                words += (
                    ", which is not that weight" if decimals is None else ", which is the weight"
                )
            if order == "ABCD" or decimals is not None:
                self.say(f"  {name}{'' if order == 'ABCD' else ' as ' + order}: {words}")
            if decimals is not None:
                yield keys | ({"decimals": decimals} if whole or decimals else {})
                return
            if raw is not None and weight is None:
                yield keys | (
                    {"# decimals": f"? those on the display, for {raw:.0f}"} if whole else {}
                )
                return

    def _poll(self, profile: Profile) -> tuple[float | None, str]:
        point = Point(self.link, profile)
        try:
            reading = point.poll(self.bus, time.monotonic)
        except BusError as error:
            refused = error.failure is Failure.REFUSED
            return None, f"refused ({error.__cause__})" if refused else str(error)
        if reading.value is None:
            return None, f"answers, and would mean: {reading.fault}"
        return reading.value, f"reads {reading.value:.7g} in {point.reply_ms:.0f} ms"

    def _custom(self, matches: list[Match]) -> Section:
        self.say("These registers hold that weight, the likeliest first:")
        for m in matches[:_SHOWN_MATCHES]:
            coding = f"{m.type} {m.word_order}" if width(m.type) > 1 else m.type
            self.say(f"  function {m.function}, address {m.address}, {coding}: {m.value:.7g}")
        if len(matches) > 1:
            self.say("Check it in the manual: a wrong one may read right only up to some weight.")
        self.say("Add the manual's `faults` and `sign` bits too, or an overload will go unseen.")
        best = matches[0]._asdict()
        return {"profile": "custom"} | {key: value for key, value in best.items() if key != "value"}
