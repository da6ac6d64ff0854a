"""From blocks of range-compressed pulses to the Doppler spectra of a segment.

A block (`blocks`) is checked and brought to 16 bits (`samples`), its channels are brought into step (`delays`), and it
is stored (`history`). Once a segment is complete, its new pulses are mended (`mending`) and the spoilt ones are taken
out (`health`). Then it is given its windows (`segment`) and transformed (`spectra`).

A *segment* is the run of pulses of one Doppler transform, and the *hop* is the step from one segment to the next. The
*fresh* pulses of a segment are those that no earlier segment had. Channels are numbered from fore to aft, except where
the order of the data is named.
"""
