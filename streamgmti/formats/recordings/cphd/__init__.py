"""Multi-channel CPHD (Compensated Phase History Data). `reader` tells the steps in order."""

from streamgmti.formats.recordings.cphd.reader import Cphd

__all__ = ["Cphd"]
