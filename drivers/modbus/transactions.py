"""Tells a Modbus TCP reply from a late one by its transaction id, as far as the device allows."""

from collections import deque

_FIRST_ID = 0x4000  # far from the 0 or 1 that some devices always send
_RECENT = 16
_PROOF = 2  # requests in a row that show what a device does with ids


class Transactions:
    """The ids of one unit.

    A device should copy each request's id into its reply. Some swap its bytes, cut it short, or
    send a number of their own. Once one has shown that it does, `mangled` is true.
    """

    def __init__(self) -> None:
        self.mangled = False
        self._sent: deque[int] = deque([_FIRST_ID], maxlen=_RECENT)
        self._taken: deque[int] = deque(maxlen=_RECENT)
        self._strange: list[int] = []  # one for each request in a row that got no other reply
        self._constant = False  # it sends the same id every time
        self._copied = 0  # ids in a row that came back unchanged

    def next_id(self) -> int:
        self._sent.append(self._sent[-1] % 0xFFFF + 1)
        return self._sent[-1]

    def takes(self, reply_id: int) -> bool:
        """Whether a reply may be the answer to the last request."""
        self._copied = self._copied + 1 if reply_id == self._sent[-1] else 0
        if self._copied:
            self._strange.clear()
            self.mangled &= self._copied <= _PROOF
        elif reply_id == 0 and not self.mangled:  # so common that it needs no proof
            self.mangled = self._constant = True
        elif not self.mangled or (reply_id in self._taken and not self._constant):
            return False
        self._taken.append(reply_id)
        return True

    def suspects_mangling(self, passed_over: list[int]) -> bool:
        """After a timeout: whether a reply came with an id that no recent request had."""
        strange = [reply_id for reply_id in passed_over if reply_id not in self._sent]
        self._strange = [*self._strange, strange[-1]] if strange else []
        if len(self._strange) >= _PROOF:
            self.mangled, self._constant = True, len(set(self._strange)) == 1
            self._strange = []
        return bool(strange)
