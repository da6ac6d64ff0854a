import numpy as np
import pytest

from streamgmti.detection import detector
from streamgmti.detection.detector import MAX_DETECTIONS, Detector
from streamgmti.detection.scan import HIT
from streamgmti.pulses.spectra import Workspace
from streamgmti.support.workers import Workers
from tests.detection.builders import CELLS, TAPERED, calibration_of, echo, hiss, plan_of, segment_with, tiling_of

# At this rate noise passes in none of these tests' cells.
RARE = 1e-9
PLAN = plan_of(false_alarm_rate=RARE)


def search(plan, samples, cores=1, calibration=None, **rows):
    """The findings, the evidence and the detector."""
    searcher = Detector(plan, Workers(cores, 0, "test"))
    evidence = np.zeros((plan.bins, CELLS), np.uint16)
    findings = searcher.run(segment_with(plan, samples), calibration or calibration_of(plan, **rows), evidence)
    return findings, evidence, searcher


def bins_of(plan, findings):
    return [round(float(plan.bin_at(each.slant_range_m))) for each in findings.detections]


@pytest.mark.parametrize("method", ["dpca", "likelihood_ratio"])
def test_a_mover_gives_one_detection_with_its_range_doppler_and_ati_phase(method):
    plan = plan_of(method=method, false_alarm_rate=RARE)
    findings, _, _ = search(plan, hiss(plan) + echo(plan, 40.3, -9.2, 40, ati_rad=2.0))
    (found,) = findings.detections
    assert found.slant_range_m == pytest.approx(4000 + 4 * 40.3, abs=0.2)
    assert found.doppler_hz == pytest.approx(-9.2 * 657 / 64, abs=0.5)
    assert found.ati_phase_rad == pytest.approx(2.0, abs=0.05)
    assert findings.cells_over_threshold > 5 and findings.detections_dropped == 0


def test_the_snr_is_the_residue_over_the_noise():
    findings, _, _ = search(PLAN, hiss(PLAN) + echo(PLAN, 40, 9, 40))
    # The difference of opposite channels gains 3 dB. The background of 80 cells has a standard error of 0.5 dB.
    assert findings.detections[0].snr_db == pytest.approx(43, abs=2)
    assert findings.cells_tested == PLAN.bins * CELLS


def test_a_mover_across_the_doppler_wrap_is_one_detection():
    findings, _, _ = search(PLAN, hiss(PLAN) + echo(PLAN, 40, -0.5, 30))
    assert bins_of(PLAN, findings) == [40]


def test_detections_come_strongest_first_and_a_point_at_rest_gives_none():
    samples = echo(PLAN, 20, 9, 25) + echo(PLAN, 90, -20, 35) + echo(PLAN, 60, 2, 60, ati_rad=0.05)
    findings, _, _ = search(PLAN, hiss(PLAN) + samples)
    assert bins_of(PLAN, findings) == [90, 20]


def test_only_the_owned_ranges_are_reported():
    plan = plan_of(processing={"range_interval_m": (4000, 4200)}, false_alarm_rate=RARE)
    findings, _, _ = search(plan, hiss(plan) + echo(plan, 45, 9, 30) + echo(plan, 55, -20, 30))
    assert bins_of(plan, findings) == [45]


def test_detections_beyond_the_cap_are_the_weakest_and_are_counted():
    plan = plan_of(512, false_alarm_rate=0.1)
    capped, _, _ = search(plan, hiss(plan))
    tiling = tiling_of(plan, hiss(plan))
    # These hits lie two cells apart, so each is a cluster.
    hits = np.zeros(MAX_DETECTIONS + 7, HIT)
    hits["index"] = np.arange(512 * CELLS).reshape(512, CELLS)[::2, ::2].ravel()[: len(hits)]
    hits["ratio"] = 100 + np.arange(len(hits))
    measured, dropped = detector._measure_clusters(tiling, Workspace.of(plan.figures), hits)
    assert dropped == 7
    np.testing.assert_allclose(measured["snr_db"], 10 * np.log10(hits["ratio"][:6:-1]), atol=1e-3)
    assert len(capped.detections) == MAX_DETECTIONS and capped.detections_dropped > 0


@pytest.mark.parametrize("centers", [(0, -0.27), (0, -0.27, -0.5)])
@pytest.mark.parametrize("clutter_free", [False, True])
def test_noise_passes_at_the_asked_rate_in_the_clutter_band_and_outside_it(centers, clutter_free):
    plan = plan_of(1024, centers, false_alarm_rate=0.01)
    findings, _, _ = search(plan, hiss(plan), clutter_free=clutter_free)
    due = 0.01 * findings.cells_tested
    # Under a Hann window, cells pass in runs of up to two.
    assert findings.cells_over_threshold == pytest.approx(due, abs=4 * np.sqrt(2 * due))


def test_correlated_bins_raise_the_threshold_to_that_of_fewer_cells():
    calibration = calibration_of(PLAN)
    calibration.correlation.squares = TAPERED
    _, _, searcher = search(PLAN, hiss(PLAN), calibration=calibration)
    # The 80 training cells are worth 54.
    assert searcher._thresholds(searcher.tiling).in_clutter == pytest.approx(54 * (RARE ** (-1 / 54) - 1))


def test_the_second_test_takes_a_bright_field_away_and_leaves_it_in_the_evidence():
    plan = plan_of(false_alarm_rate=1e-4)
    samples = hiss(plan)
    samples[:, :, 50:66] *= 3
    findings, _, searcher = search(plan, samples)
    # With nine times the power, a third of the field's cells pass the first test.
    assert np.sum(searcher.ratios() > 10) > 200
    assert findings.cells_over_threshold < 20


def test_the_evidence_is_the_same_for_every_method():
    samples = hiss(PLAN) + echo(PLAN, 40, 9, 30)
    other = plan_of(method="likelihood_ratio", false_alarm_rate=RARE)
    assert np.array_equal(search(PLAN, samples)[1], search(other, samples)[1])


def test_sharing_the_swath_among_cores_changes_nothing():
    plan = plan_of(1024, false_alarm_rate=1e-3)
    one, two = (search(plan, hiss(plan), cores) for cores in (1, 2))
    assert one[0] == two[0] and len(one[0].detections) > 20
    assert np.array_equal(one[1], two[1])


def test_pictures_show_the_ground_only_outside_the_clutter_band():
    samples = hiss(PLAN) + echo(PLAN, 40, 9, 30, ati_rad=0.0) + echo(PLAN, 80, 25, 30, ati_rad=0.0)
    ratios = search(PLAN, samples, clutter_free=np.arange(CELLS) >= 20)[2].ratios()
    assert ratios[40, 9] < 10 and ratios[80, 25] > 1000
