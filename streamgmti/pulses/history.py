"""The recent pulses, kept as 16-bit I and Q with one power-of-two scale per pulse and channel."""

import numpy as np

from streamgmti.model.plan import Plan
from streamgmti.support.fft import aligned
from streamgmti.support.jit import kernel
from streamgmti.support.workers import Workers

# Pulses are stored in chunks with slow time contiguous, which is how every reader walks them.
CHUNK_PULSES = 64


class History:
    """A ring of the last `plan.history_pulses` pulses or a little more, addressed by pulse index."""

    def __init__(self, plan: Plan, workers: Workers) -> None:
        self._workers = workers
        chunks = -(-plan.history_pulses // CHUNK_PULSES) + 1
        self._samples = aligned((chunks, plan.channels, plan.bins, 2 * CHUNK_PULSES), np.int16)
        self._capacity = chunks * CHUNK_PULSES
        self._scales = np.zeros((self._capacity, plan.channels))
        self._held = np.full(self._capacity, -1, np.int64)
        self._order = np.array(plan.order)

    def store(self, first_pulse: int, samples: np.ndarray, scales: np.ndarray) -> None:
        """Keep int16 `samples` (pulse, channel, range, I/Q) with their `scales` (pulse, channel)."""
        pulses = first_pulse + np.arange(len(samples))
        places = pulses % self._capacity
        block, ring = samples.view(np.int32).reshape(samples.shape[:3]), self._samples.view(np.int32)
        self._workers.share(
            lambda _, part: _transpose(block, self._order, places[0], part.start, part.stop, ring), samples.shape[2]
        )
        self._scales[places] = np.nan_to_num(scales[:, self._order])
        self._held[places] = pulses

    def discard(self, pulses: np.ndarray) -> None:
        self._held[pulses % self._capacity] = -1

    def holds(self, pulses: np.ndarray) -> np.ndarray:
        """Which of these pulses are here and usable."""
        return (self._held[pulses % self._capacity] == pulses) & (pulses >= 0)

    def holds_runs(self, first_pulses: np.ndarray, count: int) -> np.ndarray:
        """Whether all of `count` pulses from each of these, which ascend, are here and usable."""
        if not len(first_pulses):
            return np.zeros(0, bool)
        held = self.holds(np.arange(first_pulses[0], first_pulses[-1] + count))
        held_before, starts = np.concatenate([[0], np.cumsum(held)]), first_pulses - first_pulses[0]
        return np.asarray(held_before[starts + count] - held_before[starts] == count)

    def scales(self, pulses: np.ndarray) -> tuple[np.ndarray, float]:
        """(..., channel) scales of these pulses in a unit that lets any data fit a float32, and that unit."""
        scales = self._scales.take(pulses % self._capacity, axis=0) * self.holds(pulses)[..., None]
        unit = float(scales.max()) or 1.0
        return scales / unit, unit

    def windowed(self, first_pulse: int, first_bin: int, windows: np.ndarray, out: np.ndarray) -> None:
        """Fill `out` (channel, range, pulse) with samples × `windows` (channel, pulse); zero off the swath."""
        place = first_pulse % self._capacity
        _windowed(self._samples, place, first_bin, windows.view(np.float32), out.view(np.float32))

    def weighted_sums(
        self, first_pulses: np.ndarray, first_bins: np.ndarray, weights: np.ndarray, bins: int
    ) -> np.ndarray:
        """(block, channel, range) sums over slow time of samples × `weights` (block, channel, pulse)."""
        out = np.zeros((*weights.shape[:2], bins), np.complex64)
        weights = np.ascontiguousarray(weights, np.complex64)
        _weighted_sums(self._samples, first_pulses % self._capacity, first_bins, weights, out)
        return out


@kernel
def _transpose(block: np.ndarray, order: np.ndarray, place: int, first: int, stop: int, ring: np.ndarray) -> None:
    for channel in range(len(order)):
        # A few hundred bins at a time keep the rows being written in the cache until they are full.
        for low in range(first, stop, 256):
            done = 0
            while done < len(block):
                chunk, start = (place + done) // CHUNK_PULSES % len(ring), (place + done) % CHUNK_PULSES
                count = min(8, CHUNK_PULSES - start, len(block) - done)
                source, target = block[done:, order[channel], low:], ring[chunk, channel, low:, start:]
                if count == 8:
                    for r in range(min(256, stop - low)):
                        for n in range(8):
                            target[r, n] = source[n, r]
                else:
                    for r in range(min(256, stop - low)):
                        for n in range(count):
                            target[r, n] = source[n, r]
                done += count


@kernel
def _windowed(ring: np.ndarray, place: int, first_bin: int, windows: np.ndarray, out: np.ndarray) -> None:
    rows, pulses = out.shape[1], out.shape[2] // 2
    low, high = min(max(-first_bin, 0), rows), max(min(ring.shape[2] - first_bin, rows), 0)
    out[:, :low] = 0
    out[:, high:] = 0
    for channel in range(len(out)):
        done = 0
        while done < pulses:
            chunk, start = (place + done) // CHUNK_PULSES % len(ring), (place + done) % CHUNK_PULSES
            count = min(CHUNK_PULSES - start, pulses - done)
            window = windows[channel, 2 * done :]
            for r in range(low, high):
                source, target = ring[chunk, channel, first_bin + r, 2 * start :], out[channel, r, 2 * done :]
                for n in range(count):
                    i, q = np.float32(source[2 * n]), np.float32(source[2 * n + 1])
                    target[2 * n] = i * window[2 * n] - q * window[2 * n + 1]
                    target[2 * n + 1] = i * window[2 * n + 1] + q * window[2 * n]
            done += count


@kernel
def _weighted_sums(
    ring: np.ndarray, places: np.ndarray, first_bins: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    pulses = weights.shape[2]
    # Weights are laid over whole chunks, as the multipliers of I and Q for each part of the sum.
    span = (pulses // CHUNK_PULSES + 2) * 2 * CHUNK_PULSES
    to_real, to_imag = np.zeros(span, np.float32), np.zeros(span, np.float32)
    for block in range(len(out)):
        start = places[block] % CHUNK_PULSES
        low, high = max(-first_bins[block], 0), min(ring.shape[2] - first_bins[block], out.shape[2])
        for channel in range(out.shape[1]):
            to_real[:] = 0
            to_imag[:] = 0
            for n in range(pulses):
                weight = weights[block, channel, n]
                to_real[2 * (start + n)], to_real[2 * (start + n) + 1] = weight.real, -weight.imag
                to_imag[2 * (start + n)], to_imag[2 * (start + n) + 1] = weight.imag, weight.real
            for part in range((start + pulses - 1) // CHUNK_PULSES + 1):
                chunk = ring[(places[block] // CHUNK_PULSES + part) % len(ring), channel]
                reals, imags = to_real[2 * CHUNK_PULSES * part :], to_imag[2 * CHUNK_PULSES * part :]
                for r in range(low, high):
                    source = chunk[first_bins[block] + r]
                    real = imag = np.float32(0)
                    for n in range(2 * CHUNK_PULSES):
                        real += np.float32(source[n]) * reals[n]
                        imag += np.float32(source[n]) * imags[n]
                    out[block, channel, r] += complex(real, imag)
