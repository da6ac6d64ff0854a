import pytest
import zmq
import zmq.auth

from streamgmti.stream.sockets import exposure_warning
from streamgmti.stream.subscriber import Subscriber
from tests.commands import block_frames, connected, finish, refusal, running, streamgmti


def test_only_listed_keys_get_anything_in_or_out(config_file, npy_file, samples, tmp_path):
    for name in ("server", "clients/friend", "stranger"):
        streamgmti("keys", tmp_path / name)
    assert (tmp_path / "server.key_secret").stat().st_mode & 0o077 == 0
    assert "exists" in refusal("keys", tmp_path / "server")
    server, friend = tmp_path / "server.key", tmp_path / "clients/friend.key_secret"
    public, secret = zmq.auth.load_certificate(tmp_path / "stranger.key_secret")
    stranger = {
        "curve_publickey": public,
        "curve_secretkey": secret,
        "curve_serverkey": zmq.auth.load_certificate(server)[0],
    }
    with (
        running(
            config_file, "--once", "--wait-for-subscriber", "--secret-key", f"{server}_secret", "--allow", friend.parent
        ) as run,
        connected(zmq.SUB, run.addresses[1]) as plain_sub,
        connected(zmq.SUB, run.addresses[1], **stranger) as stranger_sub,
        connected(zmq.PUSH, run.addresses[0], linger=0) as plain_push,
        connected(zmq.PUSH, run.addresses[0], linger=0, **stranger) as stranger_push,
        Subscriber(run.addresses[1], secret_key=friend, server_key=server, timeout_s=60) as subscriber,
    ):
        for push in (plain_push, stranger_push):
            if push.poll(100, zmq.POLLOUT):
                push.send_multipart(block_frames(samples[:100], 0, "intruder"), zmq.NOBLOCK)
        keys = ("--secret-key", friend, "--server-key", server)
        streamgmti("replay", npy_file, "--config", config_file, "--to", run.addresses[0], "--speed", 0, *keys)
        final = next(record for record in subscriber if getattr(record, "final", False))
        finish(run)
        assert (final.stream, final.counters["targets"], subscriber.missed) == ("test", 4, 0)
        assert not plain_sub.poll(200) and not stranger_sub.poll(200)


def test_half_of_the_keys_is_refused(config_file, tmp_path):
    assert "both" in refusal("run", "--config", config_file, "--secret-key", tmp_path / "any")
    assert "not a readable key" in refusal("listen", "--secret-key", config_file, "--server-key", config_file)


@pytest.mark.parametrize(
    ("endpoint", "warns"),
    [
        ("tcp://127.0.0.1:1", False),
        ("tcp://[::1]:1", False),
        ("ipc://a", False),
        ("tcp://*:1", True),
        ("tcp://eth0:1", True),
    ],
)
def test_only_endpoints_beyond_loopback_bring_a_warning(endpoint, warns):
    assert (exposure_warning(endpoint, None) is not None) == warns
