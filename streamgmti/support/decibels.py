"""Levels in decibels, for numbers and for arrays."""

from typing import TypeVar, cast

import numpy as np

LevelT = TypeVar("LevelT", float, np.ndarray)

# Kernels cannot call the functions below, and use this factor instead.
DB_PER_DECADE_OF_POWER = 10
_DB_PER_DECADE_OF_AMPLITUDE = 20


def power_db(ratio: LevelT) -> LevelT:
    """10 · log₁₀ of a ratio of powers."""
    return cast(LevelT, DB_PER_DECADE_OF_POWER * _log10(ratio))


def amplitude_db(ratio: LevelT) -> LevelT:
    """20 · log₁₀ of a ratio of amplitudes."""
    return cast(LevelT, _DB_PER_DECADE_OF_AMPLITUDE * _log10(ratio))


def power_ratio(level_db: LevelT) -> LevelT:
    """The inverse of `power_db`."""
    return 10 ** (level_db / DB_PER_DECADE_OF_POWER)


def amplitude_ratio(level_db: LevelT) -> LevelT:
    """The inverse of `amplitude_db`."""
    return 10 ** (level_db / _DB_PER_DECADE_OF_AMPLITUDE)


def _log10(ratio: float | np.ndarray) -> float | np.ndarray:
    """The logarithm to base 10. That of a number is a plain float, which records can hold."""
    return np.log10(ratio) if isinstance(ratio, np.ndarray) else float(np.log10(ratio))
