"""Follows formats/streams/jpeg-ls.md, with the names and the steps of T.87's annex A."""

from tests.support.plain_streams.lossless_jpeg import Scans

J = [0] * 4 + [1] * 4 + [2] * 4 + [3] * 4 + [4, 4, 5, 5, 6, 6, 7, 7, *range(8, 16)]


class JpegLs(Scans):
    stuffed = 1

    def read_scan(self, records):
        self.by_sample, self.maxval, *self.thresholds, self.reset = (
            records.varint() for _ in range(6)
        )
        self.range, self.qbpp = self.maxval + 1, self.maxval.bit_length()
        self.limit = 2 * (max(2, self.qbpp) + max(8, self.qbpp))

    def code_row(self):
        if len(self.rows) == 1:
            self.a, self.n = [max(2, (self.range + 32) // 64)] * 367, [1] * 367
            self.b, self.c, self.nn, self.run_index = (
                [0] * 365,
                [0] * 365,
                {365: 0, 366: 0},
                [0] * 4,
            )
        components = range(self.components)
        for group in [components] if self.by_sample else [[c] for c in components]:
            self.code_line(group)

    def at(self, up, x, component):
        if x < 0:
            up, x = up + 1, 0
        return self.rows[-1 - up][min(x, self.width - 1)][component] if up < len(self.rows) else 0

    def neighbours(self, x, component):
        return [self.at(up, x + dx, component) for up, dx in ((0, -1), (1, 0), (1, -1), (1, 1))]

    def code_line(self, group):
        x, row = 0, self.rows[-1]
        while x < self.width:
            if any(len(set(self.neighbours(x, c))) > 1 for c in group):
                for c in group:
                    self.code_regular(row[x][c], *self.neighbours(x, c))
                x += 1
                continue
            start, own = x, group[0]
            while x < self.width and all(row[x][c] == self.at(0, x - 1, c) for c in group):
                x += 1
            count = x - start
            while count >= 1 << J[self.run_index[own]]:
                self.put(1, 1)
                count -= 1 << J[self.run_index[own]]
                self.run_index[own] = min(self.run_index[own] + 1, 31)
            if x == self.width:
                self.put(1, int(count > 0))
                return
            order = J[self.run_index[own]]
            self.put(count, 1 + order)
            for c in group:
                self.code_interruption(row[x][c], *self.neighbours(x, c)[:2], order)
            self.run_index[own] = max(self.run_index[own] - 1, 0)
            x += 1

    def reduced(self, error):
        error %= self.range
        return error - self.range if error >= (self.range + 1) // 2 else error

    def golomb(self, number, k, limit):
        if number >> k < limit - self.qbpp - 1:
            self.put(1, (number >> k) + 1)
            self.put(number, k)
        else:
            self.put(1, limit - self.qbpp)
            self.put(number - 1, self.qbpp)

    def region(self, gradient):
        size = sum(abs(gradient) >= threshold for threshold in (1, *self.thresholds))
        return -size if gradient < 0 else size

    def code_regular(self, sample, ra, rb, rc, rd):
        q = 81 * self.region(rd - rb) + 9 * self.region(rb - rc) + self.region(rc - ra)
        sign, q = -1 if q < 0 else 1, abs(q)
        prediction = sorted([ra, rb, ra + rb - rc])[1] + sign * self.c[q]
        error = self.reduced(sign * (sample - min(max(prediction, 0), self.maxval)))
        k = next(k for k in range(32) if self.n[q] << k >= self.a[q])
        if k == 0 and 2 * self.b[q] <= -self.n[q]:
            self.golomb(2 * error + 1 if error >= 0 else -2 * (error + 1), k, self.limit)
        else:
            self.golomb(2 * error if error >= 0 else -2 * error - 1, k, self.limit)
        a, b, c, n = self.a[q] + abs(error), self.b[q] + error, self.c[q], self.n[q]
        if n == self.reset:
            a, b, n = a // 2, b // 2, n // 2
        n += 1
        if b <= -n:
            b, c = max(b + n, 1 - n), max(c - 1, -128)
        elif b > 0:
            b, c = min(b - n, 0), min(c + 1, 127)
        self.a[q], self.b[q], self.c[q], self.n[q] = a, b, c, n

    def code_interruption(self, sample, ra, rb, order):
        kind = int(ra == rb and not self.by_sample)
        q, error = 365 + kind, self.reduced(rb - sample if ra > rb else sample - rb)
        a, n, nn = self.a[q], self.n[q], self.nn[q]
        k = next(k for k in range(32) if n << k >= a + kind * (n // 2))
        is_mapped = error > 0 if k == 0 and 2 * nn < n else error < 0
        number = 2 * abs(error) - kind - is_mapped
        self.golomb(number, k, self.limit - order - 1)
        a, nn = a + (number + 1 - kind) // 2, nn + (error < 0)
        if n == self.reset:
            a, n, nn = a // 2, n // 2, nn // 2
        self.a[q], self.n[q], self.nn[q] = a, n + 1, nn
