"""Who may see the live page: the host names that it answers to, and its token."""

from __future__ import annotations

import contextlib
import hmac
import ipaddress
import re
import secrets
import socket
from dataclasses import dataclass
from pathlib import Path

import psutil

from netsynth_ros.deployment.ros_parameters import data_folder
from netsynth_ros.files.atomic_write import open_private
from netsynth_ros.files.text import as_path
from netsynth_ros.model.errors import InputError

_TOKEN = re.compile(r"[\w-]{16,200}", re.ASCII)
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d+)?", re.ASCII)


@dataclass(frozen=True)
class Access:
    """The address to listen on, the names that lead to it, and the token."""

    address: str
    hosts: frozenset[str]
    token: str

    @classmethod
    def of(cls, address: str, hosts: str = "", token_file: str = "") -> Access:
        """Check the web node's parameters, and read or make the token. Raises InputError."""
        try:
            ip = ipaddress.ip_address("127.0.0.1" if address == "localhost" else address)
        except ValueError:
            raise InputError(
                f"web_address must be an IP address of this machine, or 0.0.0.0, not {address!r}"
            ) from None
        names = {"localhost", "127.0.0.1", "::1", *hosts.replace(",", " ").split()}
        if not ip.is_loopback:
            names |= {socket.gethostname(), f"{socket.gethostname()}.local"}
        path = as_path(token_file) if token_file else data_folder() / "web_token"
        return cls(str(ip), frozenset(name.lower() for name in names), _token_in(path))

    def knows_host(self, header: str, own_address: str) -> bool:
        """Return whether a Host header names this machine, which was reached at `own_address`.

        A foreign site can point its own name at this machine, but cannot change that header.
        """
        match = _HOST.fullmatch(header.lower())
        return bool(match and (match[1] or match[2]) in {*self.hosts, own_address})

    def accepts(self, token: str) -> bool:
        """Return whether a request with this token may be answered."""
        given = token.encode(errors="replace")
        return hmac.compare_digest(given, self.token.encode())

    def urls(self, port: int) -> list[str]:
        """Return the page's addresses, without the token.

        On all addresses, the machine's IP addresses come before its name, since a network in the
        field seldom resolves names.
        """
        ip, hosts = ipaddress.ip_address(self.address), [self.address]
        if ip.is_unspecified:
            hosts = [*_own_addresses(ip.version), socket.gethostname()]
        return [f"http://[{h}]:{port}/" if ":" in h else f"http://{h}:{port}/" for h in hosts]


def _own_addresses(version: int) -> list[str]:
    """List this machine's addresses that another device can type into a browser."""
    family = socket.AF_INET if version == 4 else socket.AF_INET6
    found = [a.address for own in psutil.net_if_addrs().values() for a in own if a.family == family]
    # Browsers cannot open an IPv6 address that needs the name of an interface.
    return [a for a in found if "%" not in a and not ipaddress.ip_address(a).is_loopback]


def _token_in(path: Path) -> str:
    """Read the token, after making one if the file is missing. So it outlasts a restart."""
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with contextlib.suppress(FileExistsError), open(path, "x", opener=open_private) as file:
            print(secrets.token_urlsafe(18), file=file)
        token = path.read_text(encoding="utf-8-sig", errors="replace").strip()
    except OSError as error:
        raise InputError(f"cannot use the token file {path}: {error.strerror}") from None
    if not _TOKEN.fullmatch(token):
        raise InputError(f"{path} must hold a token of 16 to 200 letters, digits, '-' or '_'")
    return token
