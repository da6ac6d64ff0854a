from types import SimpleNamespace

import numpy as np
import pytest

from streamgmti.detection.bands import BandDetector, with_least_ground
from streamgmti.support.workers import Workers
from tests import scenes
from tests.detection.builders import CELLS, draws, hiss, plan_of, tiling_of, with_centroids
from tests.pulses.builders import parts

DESCRIBED = scenes.traffic(range_bins=120, duration_s=3)


@pytest.fixture(scope="module")
def samples():
    return scenes.pulses(DESCRIBED)


def segments(samples, **detection):
    return scenes.of_type(scenes.process(scenes.settings(DESCRIBED, detection=detection), samples), "segment")


@pytest.mark.slow
@pytest.mark.parametrize("later_segments", range(3))
def test_a_fall_of_gain_is_followed_at_once_even_between_fits(samples, later_segments):
    usual = segments(samples, method="eigenvalue_phase")
    step = usual[20 + later_segments]["first_pulse"]
    gains = np.where(np.arange(len(samples)) < step, 1, 1 / 32)[:, None, None].astype(np.float32)
    stepped = segments(gains * samples, method="eigenvalue_phase")
    assert all(each["cells_tested"] for each in stepped[20:26])
    for before, after in list(zip(usual, stepped, strict=True))[20 + later_segments : 26]:
        assert after["cells_over_threshold"] == pytest.approx(before["cells_over_threshold"], rel=0.5)


@pytest.mark.slow
def test_a_cell_is_described_alike_whichever_method_finds_it(samples):
    def described(method):
        found = segments(samples, method=method)
        return {
            (n, round(each["slant_range_m"], 1), round(each["doppler_hz"], 1)): each["snr_db"]
            for n, segment in enumerate(found)
            for each in segment["detections"]
        }

    usual, other = described("dpca"), described("likelihood_ratio")
    shared = usual.keys() & other.keys()
    assert len(shared) > 10 and max(abs(usual[key] - other[key]) for key in shared) < 0.01


def test_a_band_of_water_gets_the_phase_of_the_land_and_land_stays_as_it_is():
    water, land = [1.0, 1.0, 0.0, 0.03], [100.0, 100.0, 99.0, 0.0]
    weights = np.array([[[0, 0], [1, np.exp(0.2j)]]], np.complex64)
    moments = with_least_ground(np.transpose([water, land])[..., None], weights, np.array([1000.0]))
    assert np.arctan2(moments[3, 0, 0], moments[2, 0, 0]) == pytest.approx(0.2, abs=0.005)
    assert moments[:, 1, 0].tolist() == land


class Stream:
    """A `BandDetector` that is handed its spectra directly. By default clutter passes in none of a test's cells."""

    def __init__(self, bins=256, cores=1, **detection):
        plan = plan_of(bins, **{"method": "likelihood_ratio", "false_alarm_rate": 1e-9} | detection)
        self.detector = BandDetector(plan, Workers(cores, 0, "test"))
        self.tiling = tiling_of(plan, hiss(plan))
        self.bins = bins
        self.seed = 0

    def clutter(self, coherence=0.9):
        """New (channel, range bin, Doppler) cells of unit power."""
        self.seed += 1
        return draws(1, coherence, self.bins * CELLS, self.seed).reshape(2, self.bins, CELLS)

    def run(self, cells, unit=1.0, centroid=0):
        """The number of cells over the threshold, and the (range bin, Doppler cell) of those that are kept."""
        self.detector.spectra[:] = parts(cells / unit, 1)
        segment = SimpleNamespace(unit=unit, figures=self.tiling.segment.figures)
        over, kept = self.detector.run(with_centroids(self.tiling, centroid)._replace(segment=segment))
        return over, [divmod(each, CELLS) for each in kept.tolist()]

    def settled(self, gains=1.0):
        """After six segments, the next two are not fitted."""
        for _ in range(6):
            self.run(gains * self.clutter())
        return self


def with_mover(cells, range_bin=100, cell=20, amplitude=3.0):
    """By default its windows have 30 times the residue of clutter of unit power."""
    cells[:, range_bin, cell] += amplitude * np.array([1, -1])
    return cells


AROUND_MOVER = [(range_bin, 20) for range_bin in range(98, 103)]


@pytest.mark.parametrize("cores", [1, 2])
def test_a_mover_is_found_in_the_five_windows_that_hold_it_in_either_zone(cores):
    stream = Stream(512, cores)
    gains = np.where(np.arange(512) < 256, 1, 0.9j)[:, None]
    _, kept = stream.run(gains * with_mover(with_mover(stream.clutter(), amplitude=6), 400, 63, amplitude=6))
    assert kept == AROUND_MOVER + [(range_bin, 63) for range_bin in range(398, 403)]


def test_a_window_across_doppler_wraps():
    stream = Stream(window_cells=(1, 3))
    assert stream.run(with_mover(stream.clutter(), cell=0))[1] == [(100, 0), (100, 1), (100, 63)]


def test_no_window_reaches_the_outer_three_bins():
    stream = Stream()
    _, kept = stream.run(with_mover(with_mover(stream.clutter(), 2, amplitude=9), 252, amplitude=9))
    assert kept == [(250, 20)]
    assert stream.detector.cells_tested == (256 - 10) * CELLS


def test_a_bright_point_counts_as_over_the_threshold_and_is_filtered_out():
    stream = Stream()
    cells = stream.clutter()
    cells[:, 98:103, 20] = 0
    cells[:, 100, 20] = 30
    assert stream.run(cells) == (5, [])


def test_the_second_test_takes_a_bright_field_away():
    stream = Stream().settled()
    cells = stream.clutter()
    cells[:, 60:160, 10:40] *= 3
    # The first test passes about two thirds of the field's 3,000 cells.
    assert stream.run(cells)[0] < 100


def test_an_order_statistic_flags_its_share_with_no_second_test():
    stream = Stream(threshold="order_statistic", false_alarm_rate=0.01)
    cells = stream.clutter()
    cells[:, 60:80, 10:40] *= 5
    assert stream.run(cells)[0] == pytest.approx(0.01 * stream.detector.cells_tested, abs=1)


def test_the_statistics_follow_a_change_of_unit_between_fits():
    stream = Stream().settled()
    assert stream.run(with_mover(stream.clutter()), unit=100.0)[1] == AROUND_MOVER


def test_the_statistics_move_with_the_doppler_centroid():
    # Before the centroid moves, the mover's cell has the bright ground.
    gains = np.where(np.arange(CELLS) < 32, 10, 1)
    stream = Stream().settled(gains)
    assert stream.run(with_mover(np.roll(gains, 24) * stream.clutter()), centroid=24)[1] == AROUND_MOVER


def test_a_step_of_gain_is_fitted_out_of_turn_and_replaces_the_statistics():
    stream = Stream().settled()
    assert stream.run(with_mover(stream.clutter()) / 10)[1] == AROUND_MOVER


def test_after_six_fits_every_third_segment_moves_the_statistics_by_a_sixth():
    stream = Stream().settled()
    powers = [stream.detector._moments[0].mean()]
    for _ in range(3):
        stream.run(np.sqrt(1.3) * stream.clutter())
        powers.append(stream.detector._moments[0].mean())
    assert np.diff(powers) == pytest.approx([0, 0, 0.3 / 6], abs=4 * 1.3 / 6 / np.sqrt(240 * CELLS))


@pytest.mark.parametrize(("window_cells", "axis"), [((5, 1), 1), ((1, 5), 2)], ids=["range", "Doppler"])
def test_correlated_cells_keep_the_false_alarm_rate(window_cells, axis):
    stream = Stream(false_alarm_rate=0.02, window_cells=window_cells)
    counts = []
    for _ in range(6):
        cells = stream.clutter()
        counts.append(stream.run(cells + np.roll(cells, 1, axis))[0])
    due = 0.02 * 3 * stream.detector.cells_tested
    # Overlapping windows pass in runs of up to five.
    assert sum(counts[3:]) == pytest.approx(due, abs=4 * np.sqrt(5 * due))


@pytest.mark.parametrize(("ground_to_residue", "over"), [(1.0, 5), (1e4, 0)], ids=["row of noise", "row of land"])
def test_over_water_a_speck_of_the_rows_own_ground_is_no_surprise(ground_to_residue, over):
    stream = Stream()
    stream.tiling = stream.tiling._replace(ground_to_residue=np.full(CELLS, ground_to_residue))
    cells = stream.clutter(coherence=0.0)
    cells[:, 100, 20] = 12
    assert stream.run(cells)[0] == over


def test_a_vote_is_taken_in_the_stream_and_passes_other_cells_at_the_same_rate():
    streams = [Stream(false_alarm_rate=0.02, majority_vote=vote).settled() for vote in (False, True)]
    (_, together), (over, by_vote) = (stream.run(stream.clutter()) for stream in streams)
    due = 0.02 * streams[0].detector.cells_tested
    assert over == pytest.approx(due, abs=4 * np.sqrt(5 * due))
    assert len(set(by_vote) - set(together)) > 10
