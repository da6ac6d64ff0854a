import subprocess
from contextlib import closing, suppress

import pytest
import zmq
import zmq.auth

from streamgmti.stream.publisher import Publisher
from streamgmti.stream.sockets import exposure_warning, make_keys
from streamgmti.stream.subscriber import Subscriber, Subscription
from tests.commands import ANY_PORT, COMMAND, block_frames, connected, finish, refusal, running, streamgmti, wait_until


@pytest.mark.slow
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
            # The refusal may close the connection at any moment.
            with suppress(zmq.Again):
                push.send_multipart(block_frames(samples[:100], 0, "intruder"), zmq.NOBLOCK)
        keys = ("--secret-key", friend, "--server-key", server)
        streamgmti("replay", npy_file, "--config", config_file, "--to", run.addresses[0], "--speed", 0, *keys)
        final = next(record for record in subscriber if getattr(record, "final", False))
        finish(run)
        assert (final.stream, final.counters["targets"], subscriber.missed) == ("test", 4, 0)
        assert not plain_sub.poll(200) and not stranger_sub.poll(200)


@pytest.mark.slow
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


@pytest.mark.slow
def test_both_sides_say_why_a_client_is_refused(config_file, npy_file, tmp_path):
    for name in ("server", "friend", "stranger"):
        make_keys(tmp_path / name)

    def keys(own, server="server"):
        return "--secret-key", tmp_path / f"{own}.key_secret", "--server-key", tmp_path / f"{server}.key"

    with running(
        config_file, "--secret-key", tmp_path / "server.key_secret", "--allow", tmp_path / "friend.key"
    ) as run:
        listen, replay = (
            ("listen", run.addresses[1]),
            ("replay", npy_file, "--config", config_file, "--to", run.addresses[0]),
        )
        for command in (listen, replay):
            assert "refused our key" in refusal(*command, *keys("stranger"))
            assert "give --secret-key" in streamgmti(*command, status=2).stderr
        with subprocess.Popen(
            [*COMMAND, *listen, *keys("friend", "stranger")], stderr=subprocess.PIPE, text=True
        ) as lost:
            first_line = lost.stderr.readline()
            lost.terminate()
        assert "--server-key" in first_line
        run.terminate()
        said = finish(run)
    assert zmq.auth.load_certificate(tmp_path / "stranger.key")[0].decode() in said
    assert all(f"refused a client at {endpoint}" in said for endpoint in run.addresses)


def test_a_subscriber_logs_a_refusal_and_a_command_its_wait(tmp_path, caplog, monkeypatch):
    make_keys(tmp_path / "own")
    keys = {"secret_key": tmp_path / "own.key_secret", "server_key": tmp_path / "own.key"}
    with (
        zmq.Context() as context,
        closing(Publisher(context, ANY_PORT, None)) as plain,
        Subscriber(plain.endpoint, timeout_s=0.1, **keys) as subscriber,
    ):
        wait_until(lambda: not list(subscriber) and "does not use encryption" in caplog.text)
    monkeypatch.setattr("streamgmti.stream.subscriber.WAIT_NOTICE_S", 0)
    with closing(Subscription([f"ipc://{tmp_path}/none"], [""], None, command=True)) as waiting:
        assert waiting.receive(0.01) is None and "waiting for a processor at ipc://" in caplog.text
