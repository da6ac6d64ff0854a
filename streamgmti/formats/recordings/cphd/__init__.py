"""Multi-channel CPHD (Compensated Phase History Data). `reader` tells the steps in order.

In CPHD, a *vector* is one pulse of one channel, with parameters of its own. Its phase is counted from the echo of a
*scene reference point* (SRP). Positions are Earth-centred and Earth-fixed. Capitalised names, such as TxTime, are the
standard's.
"""

from streamgmti.formats.recordings.cphd.reader import Cphd

__all__ = ["Cphd"]
