"""The papers' detectors. Each is a `Method`, which says what it measures, how clutter spreads that, and what counts as
a mover. `tables` derives its threshold from that.
"""

from streamgmti.config import Detection
from streamgmti.detection.methods.eigen import EigenvaluePhase, Hyperbolic, NormalizedPhase, SecondEigenvalue
from streamgmti.detection.methods.interferogram import AtiPhase, MagnitudePhase
from streamgmti.detection.methods.likelihood import LikelihoodRatio
from streamgmti.detection.tables import Method


def method_for(settings: Detection) -> Method:
    """The method that the settings name. It must not be `dpca`, which needs no table and is no `Method`."""
    methods: dict[str, Method] = {
        "ati_phase": AtiPhase(),
        "second_eigenvalue": SecondEigenvalue(),
        "eigenvalue_phase": EigenvaluePhase(settings.k1, settings.k2),
        "magnitude_phase": MagnitudePhase(settings.magnitude_sigmas),
        "likelihood_ratio": LikelihoodRatio(),
        "normalized_phase": NormalizedPhase(),
        "hyperbolic": Hyperbolic(settings.order),
    }
    return methods[settings.method]
