"""Layer sizes that keep their duration at any sampling rate."""


class WindowTooShort(ValueError):
    """The window has fewer samples than the model's layers use up."""


class LayerSizes:
    """Turns sizes in samples at a paper's rate into sizes at the data's rate, layer by layer."""

    def __init__(self, n_times: int, sfreq: float, reference_rate: float | None) -> None:
        self.n_times = n_times  # left at the current layer
        self._ratio = sfreq / (reference_rate or sfreq)

    def size(self, samples: int) -> int:
        return max(1, round(samples * self._ratio))

    def odd_size(self, samples: int) -> int:
        return max(3, 2 * round((samples * self._ratio - 1) / 2) + 1)

    def consume(self, length: int) -> int:
        """Account for a kernel without padding."""
        self.n_times -= length - 1
        if self.n_times < 1:
            raise WindowTooShort
        return length

    def pool(self, length: int, stride: int | None = None) -> tuple[int, int]:
        """Scaled length and stride. Later sizes make up for what rounding the stride did to the rate."""
        stride = stride or length
        scaled = self.size(length), self.size(stride)
        self.consume(scaled[0])
        self.n_times = (self.n_times - 1) // scaled[1] + 1
        self._ratio *= stride / scaled[1]
        return scaled
