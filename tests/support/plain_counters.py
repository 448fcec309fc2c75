"""The counters of formats/bilevel-model.md in plain Python."""

from tests.support.plain_reader import clamp


class Counter:
    def __init__(self, limit, chance=32768, uses=0):
        self.limit, self.value, self.uses = limit, chance << 5, uses

    @property
    def chance(self):
        return max(self.value >> 5, 1)

    def learn(self, bit):
        self.value += (bit * (2**21 - 1) - self.value) * (2**17 // (2 * self.uses + 3)) >> 16
        self.uses = min(self.uses + 1, self.limit)
        return bit

    def decode(self, coder, margin=1):
        return self.learn(coder.bit(clamp(self.chance, margin, 65536 - margin)))
