"""From formats/streams/misses.md."""


class Misses:
    def __init__(self, fields):
        self.choices, self.made, number = {}, 0, -1
        while fields.at < len(fields.data):
            number += 1 + fields.varint()
            self.choices[number] = fields.varint()

    @property
    def is_due(self):
        return self.made in self.choices

    def choice(self, predicted):
        self.made += 1
        return self.choices.get(self.made - 1, predicted)
