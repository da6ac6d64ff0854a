import numpy as np
import pytest

from streamgmti.config import Detection
from streamgmti.detection.methods import method_for


@pytest.mark.parametrize(
    ("name", "strongest"),
    [
        ("second_eigenvalue", "largest size"),
        ("likelihood_ratio", "largest size"),
        ("ati_phase", "largest angle"),
        ("normalized_phase", "largest angle"),
        ("eigenvalue_phase", "rarest"),
        ("magnitude_phase", "rarest"),
    ],
)
def test_each_method_ranks_cells_by_its_own_statistic(name, strongest):
    sizes, angles_rad, log_densities = np.array([[3.0, 1.0, 2.0], [1.0, 3.0, 2.0], [-1.0, -2.0, -3.0]])
    statistic = method_for(Detection(method=name)).statistic(sizes, angles_rad, log_densities)
    assert ["largest size", "largest angle", "rarest"][statistic.argmax()] == strongest
