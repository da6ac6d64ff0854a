"""Kernels that follow a vehicle's line through the evidence of many segments.

A line is a state (along, cross, their velocities, time). `path` has one row per segment: its time, the
aircraft's position and velocity, and the segment's place in `maps`. `grid` is a `Grid` as an array.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.support.jit import kernel

# One cell adds at most this ratio to a line, so that crossing a strong vehicle does not make one.
_CLIP, _CLIPPED_MEAN = 8.0, 1.02
# A seed is dropped unless the segments just around it reach this many standard deviations.
_NEAR_SEGMENTS, _NEAR_SCORE = 4, 4.2
_MAX_SLOPES = 1024
# The larger of two backgrounds lies this far above noise, and adds to the spread of a difference.
_CONTRAST_BIAS, _CONTRAST_SCALE = 0.3, 0.8
# A bright point raises the residue's ratio by up to this share of the ground's.
_LEAK, _RESIDUE_SCORE = 0.15, 3.5
_CLAIMED = 0x80


class Grid(NamedTuple):
    near_range_m: float
    range_spacing_m: float
    # The range rate that moves an echo by one Doppler cell.
    cell_mps: float
    max_speed_mps: float
    min_passing_share: float


@kernel
def _locate(line: np.ndarray, row: np.ndarray, grid: np.ndarray) -> tuple[float, float]:
    """Fractional range bin and unwrapped Doppler cell."""
    along = line[0] + line[2] * (row[0] - line[4]) - row[1]
    cross = line[1] + line[3] * (row[0] - line[4]) - row[2]
    slant = np.sqrt(along * along + cross * cross + row[3] * row[3])
    rate = (along * (line[2] - row[4]) + cross * (line[3] - row[5]) + row[3] * row[6]) / slant
    return (slant - grid[0]) / grid[1], -rate / grid[2]


@kernel
def _nearest(value: float) -> int:
    return int(np.floor(value + 0.5))


@kernel
def seeds(evidence: np.ndarray, bins: np.ndarray, ratios: np.ndarray, level: float) -> np.ndarray:
    """Rows (range bin, Doppler cell, strength, plane) for the local maxima in `bins` of one map.

    Plane 0 is the residue, 1 the ground, and 2 both together.
    """
    found = np.empty((8 * len(bins), 4))
    count, cells = 0, evidence.shape[1]
    least, places = np.searchsorted(ratios[:128], 0.65 * level), np.empty(cells + 1, np.int64)
    for r in bins:
        row, lit = evidence[r], 0
        for f in range(cells):
            places[lit] = f
            lit += max(row[f] & 0x7F, row[f] >> 8 & 0x7F) >= least
        for f in places[:lit]:
            residue, ground = ratios[row[f] & 0xFF], ratios[row[f] >> 8]
            if max(residue, ground) < level and residue + ground < 1.3 * level:
                continue
            plane = 0 if residue >= level else 1 if ground >= level else 2
            a, b = 1.0 * (plane != 1), 1.0 * (plane != 0)
            own, total, across, along, peak = a * residue + b * ground, 0.0, 0.0, 0.0, True
            for i in range(max(r - 1, 0), min(r + 2, len(evidence))):
                for j in range(-1, 2):
                    code = evidence[i, (f + j) % cells]
                    value = a * ratios[code & 0xFF] + b * ratios[code >> 8]
                    peak &= value < own or (value == own and (i > r or (i == r and j >= 0)))
                    total, across, along = total + value, across + value * (i - r), along + value * j
            if peak and count < len(found):
                found[count] = r + across / total, f + along / total, own, float(plane)
                count += 1
    return found[:count]


@kernel
def _contrast(evidence: np.ndarray, r: int, f: int, clipped: np.ndarray) -> float:
    """The ground plane's excess over the cells around, which a field or a row of houses lacks."""
    bins, cells = evidence.shape
    ahead = beside = 0.0
    for step in (-4, -3, 3, 4):
        ahead += clipped[evidence[r, f + step - cells * (f + step >= cells)] >> 8 & 0x7F]
        beside += clipped[evidence[r + step if 0 <= r + step < bins else r - step, f] >> 8 & 0x7F]
    return _CONTRAST_SCALE * (clipped[evidence[r, f] >> 8 & 0x7F] - max(ahead, beside) / 4 + _CONTRAST_BIAS)


@kernel
def _through(
    seed: np.ndarray, row: np.ndarray, grid: np.ndarray, outward: float, square: float, line: np.ndarray
) -> None:
    """The line through a seed with this outward velocity, that the aircraft passes at the root of `square`."""
    along, cross = seed[4] - row[1], seed[5] - row[2]
    out_x, out_y = along / np.hypot(along, cross), cross / np.hypot(along, cross)
    forward = row[4] * out_y - row[5] * out_x - np.sqrt(square)
    line[0], line[1], line[4] = seed[4], seed[5], row[0]
    line[2], line[3] = outward * out_x + forward * out_y, outward * out_y - forward * out_x


@kernel
def _search(
    maps: np.ndarray,
    path: np.ndarray,
    at: int,
    grid: np.ndarray,
    values: np.ndarray,
    seed: np.ndarray,
    best: np.ndarray,
) -> float:
    """Try every Doppler alias and slope through a seed. Returns the best sum of `values`, over √segments.

    Slopes differ in Doppler and hardly in range, so each segment is read along one row for all of them.
    """
    row, cells = path[at], maps.shape[2]
    along, cross, slant = seed[4] - row[1], seed[5] - row[2], grid[0] + seed[0] * grid[1]
    reach = np.hypot(along, cross)
    ground_rate = (row[3] * row[6] - along * row[4] - cross * row[5]) / slant
    passing = (row[4] * cross - row[5] * along) / reach
    alias_mps, fastest = grid[2] * cells, grid[3] * 1.05 + 2.0
    own = (-seed[1] * grid[2] - ground_rate) % alias_mps
    span_s = max(path[-1, 0] - row[0], row[0] - path[0, 0], 1e-9)
    line, sums, top = np.empty(5), np.empty((2, _MAX_SLOPES), np.float32), -np.inf
    aliases = int(fastest / alias_mps) + 2
    for alias in range(-aliases, aliases):
        outward = (own + alias * alias_mps) * slant / reach
        if abs(outward) > fastest:
            continue
        spare = np.sqrt(fastest**2 - outward**2)
        # The slope is proportional to the square of the speed at which the aircraft passes.
        low, high = max(passing - spare, grid[4] * passing) ** 2, (passing + spare) ** 2
        steps = min(int((high - low) / slant * span_s / grid[2]) + 1, _MAX_SLOPES)
        step = (high - low) / steps
        _through(seed, row, grid, outward, low + step / 2, line)
        sums[:, :steps] = 0
        for index in range(len(path)):
            if index == at:
                continue
            place, doppler = _locate(line, path[index], grid)
            elapsed, evidence = path[index, 0] - row[0], maps[int(path[index, 7])]
            per_place, per_doppler = step * elapsed**2 / (2 * slant * grid[1]), -step * elapsed / (slant * grid[2])
            place, doppler = place + 0.5, doppler + 0.5 - cells * np.floor((doppler + 0.5) / cells)
            for slope in range(steps):
                if 0 <= place < maps.shape[1]:
                    code = evidence[np.uint32(place), min(np.uint32(doppler), np.uint32(cells - 1))]
                    sums[0, slope] += values[code & 0xFF]
                    sums[1, slope] += values[code >> 8]
                place, doppler = place + per_place, doppler + per_doppler
                doppler += cells * ((doppler < 0) - (doppler >= cells))
        for slope in range(steps):
            score = max(np.sqrt(0.5) * (sums[0, slope] + sums[1, slope]), sums[int(seed[3] == 1), slope])
            if score > top:
                top = score
                _through(seed, row, grid, outward, low + step * (slope + 0.5), best)
    return top / np.sqrt(max(len(path) - 1, 2))


@kernel
def _score(
    maps: np.ndarray, path: np.ndarray, at: int, grid: np.ndarray, values: np.ndarray, line: np.ndarray
) -> float:
    """As the search scores a line, but with the ground plane counting only by its contrast."""
    residue = ground = 0.0
    for index in range(len(path)):
        place, doppler = _locate(line, path[index], grid)
        if index != at and -0.5 < place < maps.shape[1] - 0.5:
            evidence, r, f = maps[int(path[index, 7])], _nearest(place), _nearest(doppler) % maps.shape[2]
            residue += values[evidence[r, f] & 0xFF]
            if evidence[r, f] < _CLAIMED << 8:
                ground += _contrast(evidence, r, f, values)
    return max(residue, ground, np.sqrt(0.5) * (residue + ground)) / np.sqrt(max(len(path) - 1, 2))


@kernel
def refine(maps: np.ndarray, path: np.ndarray, grid: np.ndarray, ratios: np.ndarray, line: np.ndarray) -> None:
    """Fit range, Doppler and Doppler slope to the centres of power beside the line, in place."""
    middle = path[np.argmin(np.abs(path[:, 0] - line[4]))]
    line[:2] += line[2:4] * (middle[0] - line[4])
    line[4] = middle[0]
    # Each plane counts by how much of the line it shows.
    a = b = 1e-3
    for row in path:
        place, doppler = _locate(line, row, grid)
        if -0.5 < place < maps.shape[1] - 0.5:
            code = maps[int(row[7]), _nearest(place), _nearest(doppler) % maps.shape[2]]
            a, b = a + np.log1p(ratios[code & 0xFF]) - 0.55, b + np.log1p(ratios[code >> 8]) - 0.55
    a, b = max(a, 0.0) / max(a, b, 1e-9), max(b, 0.0) / max(a, b, 1e-9)
    for _ in range(4):
        weights = first = second = across = along = sloped = 0.0
        for row in path:
            place, doppler = _locate(line, row, grid)
            r, f = _nearest(place), _nearest(doppler)
            total = beside = ahead = 0.0
            for i in range(max(r - 1, 0), min(r + 2, maps.shape[1])):
                for j in range(f - 1, f + 2):
                    code = maps[int(row[7]), i, j % maps.shape[2]]
                    value = max(a * ratios[code & 0xFF] + b * ratios[code >> 8] - 1.5 * (a + b), 0.0)
                    total, beside, ahead = (total + value, beside + value * (i - place), ahead + value * (j - doppler))
            scale, elapsed = 1 / (total + 30.0), row[0] - line[4]
            weights, first, second = (
                weights + total * scale,
                first + total * scale * elapsed,
                second + total * scale * elapsed**2,
            )
            across, along, sloped = (across + beside * scale, along + ahead * scale, sloped + ahead * scale * elapsed)
        if weights < 0.05:
            return
        second += 0.05 * (path[-1, 0] - path[0, 0]) ** 2 / len(path) + 1e-12
        slope = (sloped - first * along / weights) / (second - first**2 / weights)
        shift(line, middle, across / weights * grid[1], -(along - slope * first) / weights * grid[2], -slope * grid[2])


@kernel
def shift(line: np.ndarray, row: np.ndarray, by_range: float, by_rate: float, by_curvature: float) -> None:
    """Add to a line's range and its two derivatives at the time of `row`, keeping its azimuth."""
    along, cross = line[0] - row[1], line[1] - row[2]
    reach = np.hypot(along, cross)
    out_x, out_y, slant = along / reach, cross / reach, np.hypot(reach, row[3])
    outward = (line[2] - row[4]) * out_x + (line[3] - row[5]) * out_y
    sideways = (line[3] - row[5]) * out_x - (line[2] - row[4]) * out_y
    rate = outward * reach / slant
    curvature = (outward**2 + sideways**2 - rate**2) / slant + by_curvature
    slant, rate = slant + by_range, rate + by_rate
    reach = np.sqrt(max(slant**2 - row[3] ** 2, reach**2 / 4))
    outward = rate * slant / reach
    sideways = np.sqrt(max(curvature * slant + rate**2 - outward**2, sideways**2 / 4))
    line[0], line[1] = row[1] + reach * out_x, row[2] + reach * out_y
    line[2], line[3] = (row[4] + outward * out_x - sideways * out_y, row[5] + outward * out_y + sideways * out_x)


@kernel
def sample(maps: np.ndarray, path: np.ndarray, grid: np.ndarray, ratios: np.ndarray, line: np.ndarray) -> np.ndarray:
    """Per segment, claimed or not: the ratios of both planes, then their clipped excesses. NaN off the swath."""
    out, clipped = np.full((len(path), 4), np.nan), np.minimum(ratios, _CLIP) - _CLIPPED_MEAN
    for index in range(len(path)):
        place, doppler = _locate(line, path[index], grid)
        if -0.5 < place < maps.shape[1] - 0.5:
            evidence, r, f = maps[int(path[index, 7])], _nearest(place), _nearest(doppler) % maps.shape[2]
            code = evidence[r, f]
            out[index] = (
                ratios[code & 0xFF],
                ratios[code >> 8],
                clipped[code & 0xFF],
                _contrast(evidence, r, f, clipped),
            )
    return out


@kernel
def apart(path: np.ndarray, grid: np.ndarray, line: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(other, range/Doppler) greatest distances from a line, in cells."""
    out = np.zeros((len(others), 2))
    for row in path:
        place, doppler = _locate(line, row, grid)
        for index in range(len(others)):
            r, f = _locate(others[index], row, grid)
            out[index] = max(out[index, 0], abs(r - place)), max(out[index, 1], abs(f - doppler))
    return out


@kernel
def claim(
    maps: np.ndarray, path: np.ndarray, grid: np.ndarray, ratios: np.ndarray, lines: np.ndarray, residue_too: bool
) -> None:
    """Mark the cells that each line lights, more of them where it is strong."""
    mark = _CLAIMED << 8 | (_CLAIMED if residue_too else 0)
    for line in lines:
        for row in path:
            place, doppler = _locate(line, row, grid)
            if -0.5 < place < maps.shape[1] - 0.5:
                evidence = maps[int(row[7])]
                code = evidence[_nearest(place), _nearest(doppler) % maps.shape[2]]
                strength = max(ratios[code & 0xFF] * residue_too, ratios[code >> 8])
                reach = 1.3 if strength < 15 else 1.8 if strength < 1000 else 2.6
                for r in range(max(int(np.ceil(place - reach)), 0), min(int(place + reach) + 1, maps.shape[1])):
                    for f in range(int(np.ceil(doppler - reach)), int(np.floor(doppler + reach)) + 1):
                        evidence[r, f % maps.shape[2]] |= mark


@kernel
def is_ground(
    maps: np.ndarray, path: np.ndarray, grid: np.ndarray, ratios: np.ndarray, line: np.ndarray, beamwidth_rad: float
) -> bool:
    """Whether a line has the Doppler of the main lobe's ground, its slope to two cells, and no more residue."""
    still = np.array([line[0], line[1], 0.0, 0.0, line[4]])
    early = _locate(line, path[0], grid)[1] - _locate(still, path[0], grid)[1]
    late = _locate(line, path[-1], grid)[1] - _locate(still, path[-1], grid)[1]
    lobe = 1.2 * beamwidth_rad * np.hypot(path[0, 4], path[0, 5]) / grid[2]
    if abs(early + late) / 2 > lobe or abs(late - early) > 2:
        return False
    excess = 0.0
    for row in sample(maps, path, grid, ratios, line):
        if not np.isnan(row[0]):
            excess += min(row[0] / (1 + _LEAK * row[1]), _CLIP) - _CLIPPED_MEAN
    return excess < _RESIDUE_SCORE * np.sqrt(len(path))


@kernel
def grow(
    maps: np.ndarray,
    path: np.ndarray,
    at: int,
    span: int,
    grid: np.ndarray,
    ratios: np.ndarray,
    candidates: np.ndarray,
    limits: np.ndarray,
) -> np.ndarray:
    """The lines that grow from seeds (rows of `seeds`, with their ground position) in segment `at`.

    `limits` holds the least score, the beamwidth, and the most full searches. Lines claim their cells.
    """
    clipped = np.where(np.arange(256) < _CLAIMED, np.minimum(ratios, _CLIP) - _CLIPPED_MEAN, 0.0).astype(np.float32)
    near, wide = max(at - _NEAR_SEGMENTS, 0), max(at - span, 0)
    nearby, around = path[near : at + _NEAR_SEGMENTS + 1], path[wide : at + span + 1]
    lines, count, searches = np.empty((len(candidates), 5)), 0, 0
    for seed in candidates:
        code = maps[int(path[at, 7]), _nearest(seed[0]), _nearest(seed[1]) % maps.shape[2]]
        if code & (_CLAIMED if seed[3] == 0 else _CLAIMED << 8) or searches >= limits[2]:
            continue
        line = lines[count]
        if _search(maps, nearby, at - near, grid, clipped, seed, line) < _NEAR_SCORE:
            continue
        searches += 1
        if _search(maps, around, at - wide, grid, clipped, seed, line) < limits[0]:
            continue
        if _score(maps, around, at - wide, grid, clipped, line) < limits[0]:
            continue
        if seed[2] > 4 * _CLIP and seed[3] == 0:
            # In a convoy every cell passes the clip and neighbours have claimed some, but the ridge still shows.
            _search(
                maps, around, at - wide, grid, np.log1p(np.minimum(ratios, 2 * seed[2])).astype(np.float32), seed, line
            )
        refine(maps, around, grid, ratios, line)
        ground = is_ground(maps, around, grid, ratios, line, limits[1])
        claim(maps, path[max(at - 2 * span, 0) :], grid, ratios, lines[count : count + 1], not ground)
        count += not ground
    return lines[:count]
