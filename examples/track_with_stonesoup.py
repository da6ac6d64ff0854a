"""Track the vehicles of one stream: python track_with_stonesoup.py tcp://127.0.0.1:5556 (or a .jsonl file)."""

import sys

import numpy as np
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.error import CovarianceBasedDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import SimpleMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import KalmanUpdater

from streamgmti.stonesoup import TargetReader

predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([ConstantVelocity(0.3)] * 2))
updater = KalmanUpdater(measurement_model=None)
tracker = MultiTargetTracker(
    # One passage measures position and velocity, which is enough to start a track.
    initiator=SimpleMeasurementInitiator(GaussianState(np.zeros((4, 1)), np.eye(4))),
    deleter=CovarianceBasedDeleter(covar_trace_thresh=1e5),
    detector=TargetReader(sys.argv[1]),
    data_associator=GNNWith2DAssignment(DistanceHypothesiser(predictor, updater, Mahalanobis(), missed_distance=4)),
    updater=updater,
)
tracks = set()
for _, current in tracker:
    tracks = current
for along, along_mps, cross, cross_mps in sorted(track.state_vector.ravel().tolist() for track in tracks):
    print(f"at {along:.1f} {cross:.1f} m, moving {along_mps:.2f} {cross_mps:.2f} m/s")
