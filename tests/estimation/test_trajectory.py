import numpy as np
import pytest

from streamgmti.estimation import trajectory
from streamgmti.estimation.trajectory import AZIMUTH, OUTWARD_CURVE, SIDEWAYS_CURVE
from tests.estimation.builders import BLOCKS, PATH, TIMES, changed, problem_for, true_unknowns
from tests.estimation.interpreted import interpreted
from tests.strips import CROSS_M, SPEED, Source

ground_path = interpreted(trajectory.ground_path)
sight_of = interpreted(trajectory.sight_of)


@pytest.fixture(scope="module")
def problem():
    return problem_for(Source(PATH))


def sight_at(problem, unknowns):
    return sight_of(problem.strip.geometry, ground_path(problem.frame, unknowns))


def rough(problem):
    """Unknowns of a rough drive."""
    priors = problem.priors
    return priors.mean + 0.3 * priors.sigmas[-1] * np.random.default_rng(0).standard_normal(len(priors.mean))


def test_without_a_curve_the_velocity_is_constant(problem):
    path = ground_path(problem.frame, true_unknowns(problem))
    assert path.place == pytest.approx(PATH(TIMES), abs=1e-6)
    assert path.velocity == pytest.approx(np.full(BLOCKS, 12 + 6j))
    assert path.offset_m == pytest.approx(PATH(TIMES) - SPEED * TIMES, abs=1e-6)
    assert path.relative_mps == pytest.approx(np.full(BLOCKS, 12 + 6j - SPEED))


@pytest.mark.parametrize(
    ("first", "term", "direction"),
    [*((OUTWARD_CURVE, term, 1j) for term in (0, 1, 6, 19)), (SIDEWAYS_CURVE, 0, -1), (SIDEWAYS_CURVE, 3, -1)],
)
def test_a_term_of_the_curve_is_an_acceleration_of_half_cosines_from_rest_at_the_reference(
    problem, first, term, direction
):
    reference, finer = 17, 100
    frame = interpreted(trajectory.frame_at)(problem.strip.geometry, reference, CROSS_M)
    steady = ground_path(frame, true_unknowns(problem))
    bent = ground_path(frame, changed(true_unknowns(problem), {first + term: 1}))

    time_s, step_s = np.linspace(0, np.ptp(TIMES), finer * (BLOCKS - 1) + 1, retstep=True)
    values = direction * np.cos(term * np.pi * time_s / time_s[-1])
    for name in ("velocity", "place"):
        values = (np.cumsum(values) - values / 2) * step_s
        values -= values[finer * reference]
        assert getattr(bent, name) - getattr(steady, name) == pytest.approx(values[::finer], abs=1e-5)


def test_the_azimuth_turns_the_relative_path_and_leaves_the_range_history(problem):
    sight, turned = (sight_at(problem, changed(rough(problem), {AZIMUTH: each})) for each in (0, 0.05))
    assert turned.path.offset_m == pytest.approx(sight.path.offset_m * np.exp(0.05j))
    assert turned.range_m == pytest.approx(sight.range_m, abs=1e-9)


def test_the_sight_is_exact_from_an_aircraft_that_climbs_and_turns(problem):
    random = np.random.default_rng(1)
    geometry = problem.strip.geometry
    position_m = geometry.position_m + random.normal(0, 20, (BLOCKS, 3))
    velocity_mps = geometry.velocity_mps + random.normal(0, 8, (BLOCKS, 3))
    speed_mps = np.linalg.norm(velocity_mps, axis=1)
    geometry = geometry._replace(position_m=position_m, velocity_mps=velocity_mps, speed_mps=speed_mps)
    sight = sight_of(geometry, ground_path(problem.frame, true_unknowns(problem)))

    sight_m = np.column_stack([PATH(TIMES).real, PATH(TIMES).imag, np.zeros(BLOCKS)]) - position_m
    range_m = np.linalg.norm(sight_m, axis=1)
    own_mps, aircraft_mps = (np.sum(sight_m * each, axis=1) / range_m for each in ([12, 6, 0], velocity_mps))
    assert sight.range_m == pytest.approx(range_m, abs=1e-6)
    assert sight.cosine == pytest.approx(aircraft_mps / speed_mps)
    assert sight.radial_share == pytest.approx(own_mps / speed_mps)
    assert sight.rate_mps == pytest.approx(own_mps - aircraft_mps)


def slopes_of(sight, by_place, by_velocity=None):
    out = np.zeros((len(by_place), trajectory.MOTION_COLUMNS))
    for block, row in enumerate(out):
        velocity = 0j if by_velocity is None else by_velocity[block]
        interpreted(trajectory.fill_slopes)(sight.path, block, by_place[block], velocity, row)
    return out


def test_the_sights_derivatives_are_its_differences(problem):
    unknowns = rough(problem)
    sight = sight_at(problem, unknowns)
    assert np.gradient(sight.range_m, TIMES)[1:-1] == pytest.approx(sight.rate_mps[1:-1], abs=1e-3)
    range_by, cosine_by = slopes_of(sight, sight.range_by_place), slopes_of(sight, sight.cosine_by_place)
    radial_by = slopes_of(sight, sight.radial_by_place, sight.radial_by_velocity)
    for index in range(trajectory.MOTION_UNKNOWNS):
        step = 1e-4 * problem.priors.sigmas[-1] * (np.arange(len(unknowns)) == index)
        after, before = sight_at(problem, unknowns + step), sight_at(problem, unknowns - step)
        for name, slopes in (("range_m", range_by), ("cosine", cosine_by), ("radial_share", radial_by)):
            change = (getattr(after, name) - getattr(before, name)) / 2
            assert change == pytest.approx(
                slopes[:, index] * step[index], rel=1e-3, abs=1e-11 if name == "range_m" else 1e-14
            )
