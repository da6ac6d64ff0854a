import numpy as np

from streamgmti.detection import evidence
from streamgmti.support import lanes
from streamgmti.support.jit import kernel
from tests.uncompiled import uncompiled


@kernel
def encoded(ratios):
    codes, decoded = np.empty(ratios.shape[1], np.uint16), np.empty(ratios.shape[1], np.float32)
    for first in range(0, len(codes), lanes.LANES):
        both = evidence.encode(lanes.load(ratios, (0, first)), lanes.load(ratios, (1, first)))
        lanes.store(codes, first, both)
        lanes.store(decoded, first, evidence.decode(both))
    return codes, decoded


def test_evidence_keeps_ratios_to_an_eighth():
    ratios = 2 * np.exp(np.random.default_rng(0).uniform(-2, 15, (2, 800))).astype(np.float32)
    codes, decoded = encoded(ratios)
    np.testing.assert_allclose(evidence.RATIOS[np.array([codes & 255, codes >> 8])], ratios, rtol=0.125)
    assert np.array_equal(decoded, evidence.RATIOS[codes & 255])


@kernel
def reaching(codes, least):
    """`any_reaches` for each row of sixteen codes."""
    out = np.empty(len(codes), np.bool_)
    for row in range(len(codes)):
        out[row] = evidence.any_reaches(lanes.load(codes, (row, 0)), least)
    return out


def test_ratios_beyond_the_scale_are_held_at_its_ends_and_never_look_claimed():
    ratios = np.tile(np.array([[0, 1e-9, 1e9, np.inf], [np.inf, 1e9, 1e-9, 0]], np.float32), 4)
    codes, decoded = encoded(ratios)
    assert codes[:4].tolist() == [0x7F00, 0x7F00, 0x007F, 0x007F]
    assert decoded[:4].tolist() == [1 / 32, 1 / 32, 2**28 * 15 / 16, 2**28 * 15 / 16]


def test_a_claim_leaves_both_ratios_as_they_are():
    codes, _ = encoded(np.tile(np.array([[4.5], [72]], np.float32), 16))
    claimed = int(codes[0]) | evidence.RESIDUE_CLAIMED | evidence.GROUND_CLAIMED
    assert uncompiled(evidence.residue_ratio)(claimed) == 4.5
    assert uncompiled(evidence.ground_ratio)(claimed) == 72


def test_one_byte_of_either_plane_that_reaches_a_level_is_noticed_whether_claimed_or_not():
    random = np.random.default_rng(0)
    ratio_bytes = random.integers(0, 41, (200, 16, 2))
    claims = evidence.CLAIMED * random.integers(0, 2, ratio_bytes.shape)
    codes = ((ratio_bytes | claims) @ [1, 256]).astype(np.uint16)
    expected = ratio_bytes.max(axis=(1, 2)) >= 40
    assert 0.3 < expected.mean() < 0.7
    assert np.array_equal(reaching(codes, 40), expected)
