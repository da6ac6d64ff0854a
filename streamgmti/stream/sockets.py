"""Opening sockets, with clear errors and optional CURVE encryption."""

import ipaddress
import logging
import os
import re
import socket as system_socket
import stat
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import zmq
import zmq.auth
from zmq.utils import z85

from streamgmti.errors import InputError

_log = logging.getLogger(__name__)
_SCHEMES = ("tcp://", "ipc://")
HIGHEST_PORT = 65535
_CURVE_KEY_BYTES = 32
_OWNER_ONLY = stat.S_IRUSR | stat.S_IWUSR


@dataclass(frozen=True)
class Keys:
    """One's own key pair, and the public keys of the others: a server's clients, or a client's one server."""

    public: bytes
    secret: bytes
    peers: tuple[bytes, ...]

    @staticmethod
    def load(secret_key: Path | None, peers: Iterable[Path]) -> "Keys | None":
        """`peers` are public key files, or folders of `.key` files. None if nothing is given."""
        paths = list(peers)
        if secret_key is None and not paths:
            return None
        files = [file for path in paths for file in (sorted(path.glob("*.key")) if path.is_dir() else [path])]
        if secret_key is None or not files:
            raise InputError(
                "encryption needs both your secret key and the other side's public key; see `streamgmti keys`"
            )
        public, secret = _read_key(secret_key)
        if secret is None:
            raise InputError(f"{secret_key}: holds no secret key; give the .key_secret file")
        return Keys(public, secret, tuple(_read_key(file)[0] for file in files))


def make_keys(name: Path) -> tuple[Path, Path]:
    """Write a public and a secret key file in ZeroMQ's format."""
    paths = Path(f"{name}.key"), Path(f"{name}.key_secret")
    for path in paths:
        if path.exists():
            raise InputError(f"{path} exists; choose another name")
    name.parent.mkdir(parents=True, exist_ok=True)
    paths[1].touch(_OWNER_ONLY)
    zmq.auth.create_certificates(name.parent, name.name)
    return paths


def is_local(endpoint: str) -> bool:
    host = endpoint.removeprefix("tcp://").rpartition(":")[0].strip("[]")
    try:
        return endpoint.startswith("ipc://") or host in ("localhost", "lo") or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def exposure_warning(endpoint: str, keys: Keys | None) -> str | None:
    if keys or is_local(endpoint):
        return None
    return f"{endpoint} is open to the network without encryption; give --secret-key and --allow"


def bind(socket: zmq.Socket, endpoint: str, keys: Keys | None) -> str:
    """Bind, and return the endpoint with its port filled in. With `keys`, the context needs an authenticator."""
    _check(socket, endpoint)
    if warning := exposure_warning(endpoint, keys):
        _log.warning(warning)
    if keys:
        socket.curve_publickey = keys.public
        socket.curve_secretkey = keys.secret
        socket.curve_server = True
    if endpoint.startswith("ipc://"):
        _check_free(endpoint.removeprefix("ipc://"))
    try:
        socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
    except zmq.ZMQError as error:
        raise InputError(f"cannot bind {endpoint}: {os.strerror(error.errno or 0)}; choose another endpoint") from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def listen(endpoint: str) -> tuple[system_socket.socket, str]:
    """A plain socket that accepts without waiting, and its endpoint with the port filled in.

    ZeroMQ takes a client that has closed its sending side for gone, so here it only checks and resolves the endpoint.
    """
    with zmq.Context() as context, context.socket(zmq.STREAM) as probe:
        probe.linger = 0
        endpoint = bind(probe, endpoint, None)
    address = endpoint.split("://", 1)[-1]
    if endpoint.startswith("ipc://"):
        Path(address).unlink(missing_ok=True)
        listener = system_socket.create_server(re.sub("^@", "\0", address), family=system_socket.AF_UNIX)
    else:
        host, _, port = address.rpartition(":")
        family = system_socket.AF_INET6 if "[" in host else system_socket.AF_INET
        both = family == system_socket.AF_INET6
        listener = system_socket.create_server((host.strip("[]"), int(port)), family=family, dualstack_ipv6=both)
    listener.setblocking(False)
    return listener, endpoint


def connect(socket: zmq.Socket, endpoint: str, keys: Keys | None) -> None:
    _check(socket, endpoint)
    if keys:
        socket.curve_publickey = keys.public
        socket.curve_secretkey = keys.secret
        socket.curve_serverkey = keys.peers[0]
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        raise InputError(f"cannot connect to {endpoint}: {os.strerror(error.errno or 0)}; check the endpoint") from None


def _check(socket: zmq.Socket, endpoint: str) -> None:
    port = endpoint.split(":")[-1]
    bad_port = endpoint.startswith("tcp://") and not (port == "*" or (port.isdecimal() and int(port) <= HIGHEST_PORT))
    if not endpoint.startswith(_SCHEMES) or bad_port:
        raise InputError(f"{endpoint!r} is not an endpoint; write it as tcp://127.0.0.1:5555 or ipc://PATH")
    socket.ipv6 = "[" in endpoint


def _check_free(path: str) -> None:
    """Refuse an ipc path that is in use: ZeroMQ would delete it, be it a file or another processor's socket."""
    if not os.path.exists(path):
        return
    if not stat.S_ISSOCK(os.stat(path).st_mode):
        raise InputError(f"{path} exists and is not a socket; choose another ipc path")
    with system_socket.socket(system_socket.AF_UNIX) as probe:
        if probe.connect_ex(path) == 0:
            raise InputError(f"cannot bind ipc://{path}: another program is using it; choose another endpoint")


def _read_key(path: Path) -> tuple[bytes, bytes | None]:
    try:
        public, secret = zmq.auth.load_certificate(path)
        if all(len(z85.decode(key)) == _CURVE_KEY_BYTES for key in (public, secret or public)):
            return public, secret
    except (OSError, ValueError, KeyError, IndexError):
        pass
    raise InputError(f"{path}: not a readable key file; make one with `streamgmti keys`")
