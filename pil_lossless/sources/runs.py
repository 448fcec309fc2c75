"""Makes the bytes of a recipe's runs from the frames of an .lpx file."""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.container.format.limits import check_limit
from pil_lossless.container.read.reader import LpxFile
from pil_lossless.sources.decoded import DecodedSamples
from pil_lossless.sources.filters import apply_filters
from pil_lossless.sources.recipe import pixel_size
from pil_lossless.sources.steps import Run
from pil_lossless.sources.streams.base import damaged

_FREE_STEPS, _STEPS_A_BYTE = 1 << 14, 16


class StepBudget:
    """A small file's recipe may not keep a restorer busy without end."""

    def __init__(self, file: LpxFile) -> None:
        self._steps, self._most = 0, _FREE_STEPS + _STEPS_A_BYTE * file.source.size

    def spend(self, steps: int) -> None:
        self._steps += steps
        check_limit("steps in the recipe of so small a file", self._steps, self._most)


class RunMaker:
    def __init__(self, file: LpxFile, threads: int | None, budget: StepBudget) -> None:
        self._samples = DecodedSamples(file, threads, budget.spend)
        self._last_line: Array | None = None

    def close(self) -> None:
        self._samples.close()

    def make(self, run: Run) -> bytes:
        box = run.box
        samples, before = self._samples.read(box), None
        if run.layout.masks and samples.dtype != np.uint8:
            raise damaged("masks need samples of 8 bits")
        if run.unchanged:
            frames = range(box.frames.start - 1, box.frames.stop - 1, box.frames.step)
            before = self._samples.read(box._replace(frames=frames), is_counted=False)
            is_alike = before.dtype == samples.dtype and samples.dtype.kind == "u"
            if not is_alike or len(run.unchanged) != samples[0, 0, 0].nbytes:
                raise damaged("the pixel for unchanged ones does not suit the frames")
        data = run.pack(samples, before)
        if not run.filters:
            return data.tobytes()
        lines = data.reshape(len(run.filters), -1)
        above, self._last_line = self._last_line if run.continues else None, lines[-1].copy()
        if run.continues and (above is None or len(above) != lines.shape[1]):
            raise damaged("a filtered run has no line to continue from")
        kinds = np.frombuffer(run.filters, np.uint8)
        return apply_filters(lines, kinds, above, pixel_size(run.layout, len(box.channels)))
