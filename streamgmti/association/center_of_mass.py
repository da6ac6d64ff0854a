"""When a track crosses the beam's axis, from the rise and fall of its echo.

The plain centre of mass leans away from the clutter notch and from a cut end. This one compares the echo
with the pattern as the canceller would pass it, so it leans neither way.
"""

from dataclasses import dataclass

import numpy as np

from streamgmti.association.beam import Beam
from streamgmti.detection.clusters import sub_cell
from streamgmti.model.antenna import two_way_amplitude
from streamgmti.model.flight import Pose
from streamgmti.model.geometry import Motion, wrap

_STEP_BEAMS = 0.06
_TURNS = np.arange(-22, 23) * _STEP_BEAMS


@dataclass(frozen=True)
class Crossing:
    """`motion` holds on the axis. `score` is the line's standard deviations above noise within the beam.

    `misfit` is the share of the echo that the pattern does not explain.
    `beams` are the offsets of the segments that saw it.
    """

    motion: Motion
    score: float
    snr: float
    misfit: float
    beams: np.ndarray


def find_crossing(beam: Beam, motion: Motion, pose: Pose, samples: np.ndarray) -> Crossing:
    """From the `lines.sample` rows along a motion's line."""
    plan, ratios = beam.plan, samples[:, :2]
    sight, aim, beams = beam.look(motion, pose)
    cells_per_cosine = 2 * np.linalg.norm(pose.velocity_mps, axis=1) / plan.wavelength_m / plan.cell_hz
    doppler = -2 * sight.range_rate_mps / plan.wavelength_m / plan.cell_hz
    rows = wrap(doppler - aim.cosine * cells_per_cosine, plan.segment_pulses)
    # Co-registration turns each channel by the phase of the ground that has this Doppler.
    registered = np.exp(1j * np.outer(rows / cells_per_cosine, plan.phase_slopes))
    weights = beam.calibration.clutter.weights[np.rint(rows).astype(int)] * registered[:, None, :]
    turns = np.exp(-1j * np.outer(_TURNS * plan.beamwidth_rad, plan.phase_slopes))
    columns = (weights * beam.steering(beams)[:, None, :]).reshape(-1, plan.channels)
    outputs = np.abs(columns @ turns.T).reshape(len(beams), plan.channels, -1) ** 2
    gains = np.stack([outputs[:, :-1].mean(axis=1), outputs[:, -1]], axis=1)
    pattern = two_way_amplitude((beams[:, None] + _TURNS).astype(np.float32))
    models = (np.sqrt(gains) * pattern[:, None, :]).reshape(-1, len(_TURNS))
    # The median of three drops a segment in which another vehicle crosses the line.
    padded = np.vstack([ratios[:1], ratios, ratios[-1:]])
    steady = np.sort([padded[:-2], ratios, padded[2:]], axis=0)[1]
    # A much stronger one that lingers is cut down to the level of the line's best quarter.
    steady = np.minimum(steady, 3 * np.sort(steady, axis=0)[3 * len(steady) // 4])
    echo = np.sqrt(np.maximum(steady - 1.2, 0)).ravel()
    explained = (echo @ models) ** 2 / (np.sum(models**2, axis=0) + 1e-30)
    best = int(np.argmax(np.where(pattern.max(axis=0) > 0.1, explained, -1)))
    turn = _TURNS[best]
    if 0 < best < len(_TURNS) - 1:
        turn += _STEP_BEAMS * float(sub_cell(*explained[best - 1 : best + 2]))
    # Plain weights cover a vehicle that the model of the canceller does not fit.
    excess, lit = samples[:, 2:].ravel(), np.repeat(pattern[:, best], 2)
    options = [
        np.minimum(models[:, best] ** 2, np.sort(models[:, best])[-len(models) // 7] ** 2),
        lit,
        lit * (np.arange(len(lit)) % 2 == 0),
    ]
    return Crossing(
        beam.centered(beam.turned(motion, turn)),
        max(float(weight @ excess / (np.linalg.norm(weight) + 1e-30)) for weight in options),
        float(explained[best]),
        float(1 - explained[best] / (echo @ echo + 1e-30)),
        beams + turn,
    )
