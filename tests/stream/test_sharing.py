import numpy as np
import pytest
import zmq

from tests import scenes
from tests.commands import connected, finish, receive_until, running, streamgmti, write_settings
from tests.scenes import of_type

pytestmark = pytest.mark.slow


def test_two_processors_share_a_swath_and_report_each_vehicle_once(tmp_path):
    border_m = 4600
    ranges = border_m + np.array([-450, -25, -0.4, 0.4, 12, 400])
    vehicles = [
        scenes.vehicle(1.7 + 0.35 * n, np.sqrt(each**2 - 2400**2), 20 - 7 * n, 14 * (-1) ** n)
        for n, each in enumerate(ranges)
    ]
    described = scenes.scene(range_bins=300, vehicles=vehicles, ground={"patch_db": 0})
    near, far = (
        write_settings(
            tmp_path / f"{low}.toml", scenes.settings(described, processing={"range_interval_m": [low, high]})
        )
        for low, high in ((0, border_m), (border_m, 9000))
    )
    flags = ("--once", "--wait-for-subscriber")
    with running(near, *flags) as one, running(far, *flags) as other, connected(zmq.SUB, one.addresses[1]) as sub:
        sub.connect(other.addresses[1])
        recording = scenes.recorded(described, tmp_path / "wide")
        streamgmti("replay", recording, "--to", one.addresses[0], "--to", other.addresses[0], "--speed", 0)
        records = [each for _ in range(2) for each in receive_until(sub, lambda record: record.get("final"))]
        finish(one), finish(other)
    scenes.assert_all_found(described, records)
    assert all(each["counters"]["targets"] >= 2 for each in of_type(records, "status") if each["final"])
    assert max(each["cells_tested"] for each in of_type(records, "segment")) < 0.85 * 300 * 64


@pytest.mark.parametrize(
    ("workers", "method", "bins"),
    [(2, "dpca", 197), (5, "dpca", 197), (2, "second_eigenvalue", 197), (3, "dpca", 1555), (2, "hyperbolic", 1030)],
)
def test_workers_do_not_change_the_records(workers, method, bins):
    described = scenes.traffic(range_bins=bins, duration_s=4)
    one, many = (
        scenes.process(
            scenes.settings(described, processing={"workers": n}, detection={"method": method}),
            scenes.pulses(described),
        )
        for n in (1, workers)
    )
    assert scenes.results(one) == scenes.results(many) and one[-1] == many[-1] and len(of_type(one, "target")) == 4
