"""Gathers what focusing needs to know of a recording: the channels' balance, the beam and the path, over time."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from streamgmti.model.course import Pose
from streamgmti.model.earth import Earth
from streamgmti.model.geodesy import TrackFrame
from streamgmti.model.ground import Ground
from streamgmti.pipeline.chain import Chain
from streamgmti.records import Segment
from streamgmti.support.signals import linear_weights

# The balance and the beam are noted at so many range bins, the *knots*, and interpolated between them.
# Chosen: both are smooth along range, and each knot costs memory in every segment.
_KNOTS = 17


class Survey:
    """Notes the state of a chain after each segment that it is shown, and interpolates between those.

    Its length is the number of segments. `spoilt` lists the pulses of those that had interference.
    """

    def __init__(self, chain: Chain) -> None:
        self.plan = chain.plan
        self.calibration = chain.calibration
        self.surroundings = chain.surroundings
        self.spoilt: list[range] = []
        self._flight = chain.flight
        self._knot_bins = np.linspace(0, chain.plan.bins - 1, _KNOTS).round().astype(int)

        # These have an entry for each segment. The log gains are (knot, channel), and the cosines are by knot.
        self._times_s: list[float] = []
        self._log_gains: list[np.ndarray] = []
        self._cosines: list[np.ndarray] = []
        self._positions_m: list[np.ndarray] = []
        self._velocities_mps: list[np.ndarray] = []

    def __len__(self) -> int:
        return len(self._times_s)

    @property
    def earth(self) -> Earth:
        return self._flight.earth

    @property
    def frame(self) -> TrackFrame | None:
        return self._flight.frame

    def ground_at(self, pose: Pose) -> Ground:
        """The ground seen from a pose. Call it only once the chain has finished, since it moves the terrain."""
        return self.surroundings.terrain.follow(self.earth, pose)

    def watch(self, segment: Segment) -> None:
        """Note the chain's state, which must be as this segment left it."""
        self._times_s.append(segment.time_s)
        balance = self.calibration.alignment.balance
        knots_m = self.plan.range_m(self._knot_bins)
        self._log_gains.append(balance.log_gains_at(knots_m))
        self._cosines.append(balance.cosines_at(knots_m))

        pose = self._flight.pose(segment.time_s)
        self._positions_m.append(pose.position_m.copy())
        self._velocities_mps.append(pose.velocity_mps.copy())
        if "interference" in segment.flags:
            self.spoilt.append(range(segment.first_pulse, segment.first_pulse + segment.pulses))

    def log_gains(self, time_s: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """The (time, channel, range bin) complex64 logarithms of the factors that balance the channels."""
        segments, weights = self._along_time(time_s)
        by_segment = np.array(self._log_gains[segments]).transpose(0, 2, 1) @ self._along_range(bins)
        return np.asarray(np.tensordot(weights.astype(np.complex64), by_segment.astype(np.complex64), 1))

    def beam_cosine(self, time_s: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """The direction cosine of the beam's axis in each of some range bins, as the mean over these times."""
        segments, weights = self._along_time(time_s)
        return np.asarray(weights.mean(axis=0) @ np.array(self._cosines[segments]) @ self._along_range(bins))

    def positions(self, time_s: np.ndarray) -> np.ndarray:
        """The aircraft's (time, 3) positions in metres, in the flight's axes. Beyond the segments it flies straight."""
        noted_s = np.array(self._times_s)
        positions_m = np.array(self._positions_m)
        velocities_mps = np.array(self._velocities_mps)

        held_s = np.clip(time_s, noted_s[0], noted_s[-1])
        held_m = CubicHermiteSpline(noted_s, positions_m, velocities_mps)(held_s) if len(self) > 1 else positions_m[0]
        end_velocities_mps = velocities_mps[np.where(time_s < noted_s[0], 0, -1)]
        return np.asarray(held_m + end_velocities_mps * (time_s - held_s)[:, None])

    def _along_time(self, time_s: np.ndarray) -> tuple[slice, np.ndarray]:
        """The segments around some times, and the (time, segment) weights that interpolate them. The ends are held."""
        places = np.interp(time_s, self._times_s, np.arange(len(self)))
        first = int(places.min())
        stop = int(np.ceil(places.max())) + 1
        return slice(first, stop), np.maximum(1 - np.abs(places[:, None] - np.arange(first, stop)), 0)

    def _along_range(self, bins: np.ndarray) -> np.ndarray:
        """The (knot, bin) weights that interpolate the knots."""
        return linear_weights(bins, self._knot_bins).T
