"""What focusing needs to know of a recording: the channels' balance, the beam and the path, over time."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from streamgmti.model.course import Pose
from streamgmti.model.earth import Earth
from streamgmti.model.geodesy import TrackFrame
from streamgmti.model.ground import Ground
from streamgmti.pipeline.chain import Chain
from streamgmti.records import Segment
from streamgmti.support.signals import linear_weights

# The balance is smooth along range, so this many points of the swath describe it.
_KNOTS = 17


class Survey:
    """Watches a chain as it processes the recording."""

    def __init__(self, chain: Chain) -> None:
        self.plan = chain.plan
        self.calibration = chain.calibration
        self._flight = chain.flight
        self.surroundings = chain.surroundings
        self._knots = np.linspace(0, chain.plan.bins - 1, _KNOTS).round().astype(int)
        self._times: list[float] = []
        self._log_gains: list[np.ndarray] = []
        self._cosines: list[np.ndarray] = []
        self._path: list[np.ndarray] = []
        self.spoilt: list[range] = []

    def __len__(self) -> int:
        return len(self._times)

    @property
    def earth(self) -> Earth:
        return self._flight.earth

    @property
    def frame(self) -> TrackFrame | None:
        return self._flight.frame

    def ground_at(self, pose: Pose) -> Ground:
        """Only once the chain has finished, since this moves its window of terrain."""
        return self.surroundings.terrain.follow(self.earth, pose)

    def watch(self, segment: Segment) -> None:
        balance = self.calibration.alignment.balance
        pose = self._flight.pose(segment.time_s)
        self._times.append(segment.time_s)
        self._log_gains.append(balance.log_gains_at(self.plan.range_m(self._knots)))
        self._cosines.append(balance.cosines_at(self.plan.range_m(self._knots)))
        self._path.append(np.array([pose.position_m, pose.velocity_mps]))
        if "interference" in segment.flags:
            self.spoilt.append(range(segment.first_pulse, segment.first_pulse + segment.pulses))

    def log_gains(self, time_s: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """(time, channel, range) complex logarithms of the factors that balance the channels."""
        first, weights = self._between(time_s)
        table = np.array(self._log_gains[first : first + weights.shape[1]]).transpose(0, 2, 1) @ self._along_range(bins)
        return np.asarray(np.tensordot(weights.astype(np.complex64), table.astype(np.complex64), 1))

    def beam_cosine(self, time_s: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """By range, as the mean over these times."""
        first, weights = self._between(time_s)
        return np.asarray(
            weights.mean(axis=0) @ np.array(self._cosines[first : first + weights.shape[1]]) @ self._along_range(bins)
        )

    def positions(self, time_s: np.ndarray) -> np.ndarray:
        times = np.array(self._times)
        (positions, velocities) = np.array(self._path).transpose(1, 0, 2)
        held = np.clip(time_s, times[0], times[-1])
        ends = velocities[np.where(time_s < times[0], 0, -1)]
        inside = CubicHermiteSpline(times, positions, velocities)(held) if len(times) > 1 else positions[0]
        return np.asarray(inside + ends * (time_s - held)[:, None])

    def _between(self, time_s: np.ndarray) -> tuple[int, np.ndarray]:
        """The first segment that matters, and the (time, segment) weights of linear interpolation from it on."""
        places = np.interp(time_s, self._times, np.arange(len(self._times)))
        nodes = np.arange(int(places.min()), int(np.ceil(places.max())) + 1)
        return int(nodes[0]), np.maximum(1 - np.abs(places[:, None] - nodes), 0)

    def _along_range(self, bins: np.ndarray) -> np.ndarray:
        return linear_weights(bins, self._knots).T
