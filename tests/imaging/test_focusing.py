import numpy as np
import pytest

from streamgmti.imaging import focusing
from streamgmti.imaging.focusing import Focuser
from tests.imaging.builders import NEAR_M, SPEED_MPS, plan_of, point_echoes, recording_of, straight_path, survey_of

PLAN = plan_of()
PULSES = 600
# The point lies exactly on this line and bin of the image.
LINE = 300
BIN = 24


def focused(plan=PLAN, cosine=0.0, path=straight_path, spoil=lambda samples: samples, **survey):
    """The (line, channel, bin) image of a point, and the complex peak that the method of stationary phase gives it."""
    middle_m = plan.range_m(plan.bins / 2)
    along_m = SPEED_MPS * LINE / plan.prf_hz + middle_m * cosine
    closest_m = NEAR_M - middle_m * (1 - np.sqrt(1 - cosine**2)) + 0.5 * BIN
    samples = spoil(point_echoes(plan, PULSES, along_m, closest_m, cosine, path))
    focuser = Focuser(recording_of(samples), survey_of(plan, cosine, path, **survey), range(PULSES))
    image = np.full((PULSES, plan.channels, plan.bins), np.nan, complex)
    for patch in focuser.patches(range(PULSES)):
        lines, _, bins = patch.cells.shape
        image[patch.first_line : patch.first_line + lines, :, patch.first_bin : patch.first_bin + bins] = patch.cells

    slope_hz_per_s = 2 * SPEED_MPS**2 * (1 - cosine**2) ** 1.5 / (plan.wavelength_m * closest_m)
    band_hz = 2 * SPEED_MPS / plan.wavelength_m * plan.beamwidth_rad * np.sqrt(np.pi) / 2.5
    wavenumber = 4 * np.pi / plan.wavelength_m
    # The algorithm has no secondary range compression. This is the mean of the phase that it leaves over the spectrum
    # of the range response, whose variance is 2 rad²/m².
    coupling_rad = closest_m * cosine**2 / (wavenumber * (1 - cosine**2) ** 1.5)
    return image, band_hz / np.sqrt(slope_hz_per_s) * np.exp(1j * (coupling_rad - wavenumber * closest_m - np.pi / 4))


def assert_sharp(image, peak):
    """Every channel has the point in its place, with the whole gain and the phase of its closest approach."""
    assert np.unravel_index(abs(image[:, 0]).argmax(), image[:, 0].shape) == (LINE, BIN)
    np.testing.assert_allclose(image[LINE, :, BIN], peak, rtol=0.02)


@pytest.mark.parametrize("cosine", [0.0, 0.15], ids=["broadside", "squinted over several PRFs and bins"])
def test_a_point_focuses_in_its_place_with_its_whole_gain_and_its_phase(cosine):
    assert_sharp(*focused(cosine=cosine))


@pytest.mark.parametrize(
    "radar",
    [{"phase_centers_m": (-0.2, 0.3, 0.05)}, {"channel_offsets_pulses": (0.0, 0.5)}],
    ids=["out of order and off the reference", "sampled in turn"],
)
def test_the_channels_are_co_registered(radar):
    assert_sharp(*focused(plan_of(**radar)))


def test_a_channel_that_is_stored_late_is_brought_into_step():
    def late(samples):
        return np.stack([samples[:, 0], np.roll(samples[:, 1], 3, axis=0)], axis=1)

    assert_sharp(*focused(plan_of(channel_delays_pulses=(0, 3)), spoil=late))


def test_the_channels_are_balanced_in_gain_delay_and_pattern():
    def mismatched(samples):
        return np.stack([samples[:, 0], 0.8 * np.exp(-0.3 - 1j) * np.roll(samples[:, 1], -2, axis=1)], axis=1)

    assert_sharp(*focused(spoil=mismatched, log_gains=[0, 0.3 + 1j], delays_bins=[0, 2], patterns=[1, 0.8]))


def test_sway_is_taken_out():
    def swaying(time_s):
        return straight_path(time_s) + np.multiply.outer(np.cos(30 * (time_s - LINE / 657)), [0, 0.02, 0])

    image, peak = focused(path=swaying)
    assert abs(image[LINE, 0, BIN]) == pytest.approx(abs(peak), rel=0.02)


def test_pieces_and_tiles_leave_no_seam(monkeypatch):
    whole, peak = focused()
    monkeypatch.setattr(focusing, "_TILE_BINS", BIN)
    monkeypatch.setattr(focusing, "_PIECE_REACHES", 1)
    np.testing.assert_allclose(focused()[0], whole, atol=0.003 * abs(peak))


def test_pulses_that_are_spoilt_or_not_finite_count_as_zero():
    def with_values(burst, broken):
        def spoil(samples):
            samples[280:290] = burst
            samples[310] = 0
            samples[310, 1, 5] = broken
            return samples

        return spoil

    image, _ = focused(spoil=with_values(1e3, np.nan), spoilt=[range(280, 290)])
    assert np.array_equal(image, focused(spoil=with_values(0, 0))[0])


@pytest.mark.parametrize(("beams", "amplitude"), [(0.7, 1), (1.3, 0)])
def test_doppler_beyond_a_beamwidth_from_the_axis_is_dropped(beams, amplitude):
    plan = plan_of(azimuth_beamwidth_deg=2.0)
    cycles = beams * plan.beamwidth_rad * SPEED_MPS / plan.alias_mps * np.arange(PULSES)
    tone = np.hanning(PULSES) * np.exp(2j * np.pi * cycles)
    image, _ = focused(plan, spoil=lambda samples: 0 * samples + tone[:, None, None])
    # The ends of a piece cut the tone off, and some of that leaks into the band.
    assert abs(image[:, :, BIN]).max() == pytest.approx(amplitude, abs=0.1)


def test_a_patch_says_where_each_of_its_lines_lies():
    focuser = Focuser(recording_of(np.zeros((PULSES, 2, 48))), survey_of(PLAN, 0.1), range(100, 200))
    (patch,) = focuser.patches(range(100, 200))
    expected_m = straight_path(np.arange(100, 200) / 657) + np.array([0.1 * (NEAR_M + 12), 0, 0])
    np.testing.assert_allclose(patch.positions_m, expected_m, atol=1e-6)
    np.testing.assert_allclose(patch.velocity_mps, [SPEED_MPS, 0, 0], atol=1e-6)
