import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamgmti import Fix
from streamgmti.pulses.blocks import Block
from streamgmti.stream.wire import CAUSES, BadMessage, Message, decode, encode
from tests.commands import block_frames

SAMPLES = np.arange(3 * 2 * 32 * 2, dtype=np.int16).reshape(3, 2, 32, 2)
FIX = Fix(time_s=1, latitude_deg=2, longitude_deg=3, altitude_m=4, heading_deg=5)
KEYS = ["version", "stream", "first_pulse", "shape", "dtype", "end", "channel", "navigation", "radar", "platform"]
ANYTHING = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=8)
    | st.binary(max_size=8),
    lambda inner: (
        st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from([*Fix.model_fields, "x"]), inner, max_size=4)
    ),
    max_leaves=8,
)


@given(st.text(max_size=50), st.integers(0, 2**48), st.sampled_from([np.int16, np.float32]), st.integers(0, 3))
def test_round_trip(stream, first_pulse, dtype, pulses):
    samples = SAMPLES[:pulses].astype(dtype)
    header, payload = encode(Message(stream, Block(first_pulse, samples, (FIX,))))
    message = decode([header, payload.tobytes()])
    assert (message.stream, message.block.first_pulse, message.block.navigation) == (stream, first_pulse, (FIX,))
    assert message.block.samples.dtype == dtype and np.array_equal(message.block.samples, samples)
    assert decode(encode(Message(stream))) == Message(stream)


def survives(frames):
    try:
        block = decode(frames).block
    except BadMessage as error:
        assert error.cause in CAUSES and "\n" not in str(error)
    else:
        assert block is None or block.samples.nbytes == len(frames[1])


@pytest.mark.slow
@settings(max_examples=500)
@given(st.dictionaries(st.sampled_from(KEYS), ANYTHING, max_size=2))
def test_any_header_value_is_decoded_or_refused(changes):
    header, payload = block_frames(SAMPLES, 0)
    survives([msgpack.packb(msgpack.unpackb(header) | changes), payload])


@settings(max_examples=300)
@given(st.lists(st.binary(max_size=40), max_size=3))
def test_any_bytes_are_decoded_or_refused(frames):
    survives(frames)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ({"version": 2}, "unknown_version"),
        ({"version": True}, "unknown_version"),
        ({"dtype": "cf64_le"}, "malformed"),
        ({"shape": [4, 2, 32]}, "wrong_shape"),
        ({"shape": [3, 2]}, "wrong_shape"),
        ({"shape": [2**40, 2, 32]}, "oversized"),
        ({"note": "x" * 2**20}, "oversized"),
        ({"channel": 0}, "wrong_shape"),
    ],
)
def test_causes(header, cause):
    with pytest.raises(BadMessage) as error:
        decode(block_frames(SAMPLES, 0, **header))
    assert error.value.cause == cause


def test_unknown_keys_and_bad_fixes_do_not_cost_the_pulses():
    message = decode(block_frames(SAMPLES, 7, later={1: 2}, navigation=[{"time_s": 1}, FIX.model_dump() | {"x": 1}]))
    assert (message.block.first_pulse, message.block.navigation, message.bad_fixes) == (7, (FIX,), 1)
