"""Association: from the evidence of many segments to the tracks of single echoes, and their passages through the beam.

It is a track-before-detect search, so a vehicle need never be detected in any one segment. In the order of the data:

- `window` holds the range-Doppler maps of the recent segments, and `seeds` picks the cells worth a search.
- `starts` tries straight Doppler histories (`lines`) through each seed, and `births` grows the best into a `track`.
- `curves` follows a bending history by dynamic programming (`trellis`, `cell_scores`), and `refinement` smooths it.
- `claims` marks the cells of known echoes, and `main_lobe` recognises the tracks of bright ground.
- `passage` finds when a track crosses the beam's axis (`crossing`).
- `review` runs these steps for many tracks, and `tracker` keeps the open tracks from one segment to the next.
"""
