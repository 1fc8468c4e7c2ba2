"""Nothing here listens on an address."""

import socket
from types import SimpleNamespace

import psutil
import pytest

from netsynth_ros import InputError
from netsynth_ros.web.access import Access


@pytest.mark.parametrize("address", ["127.0.0.1", "::1", "0.0.0.0", "::", "192.0.2.7"])
def test_every_address_needs_a_token_that_outlasts_a_restart(address, monkeypatch, tmp_path):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    access, path = Access.of(address), tmp_path / "netsynth/web_token"
    assert not access.accepts("") and not access.accepts("é" * 24)
    assert Access.of(address).accepts(access.token) and path.stat().st_mode & 0o777 == 0o600
    path.write_text("\n")
    with pytest.raises(InputError, match="must hold a token"):
        Access.of(address)


def test_only_this_machines_names_are_known(monkeypatch, tmp_path):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    access = Access.of("localhost", "Base.example, other")
    for host in ("localhost:80", "[::1]:8780", "base.EXAMPLE", "192.0.2.7:1"):
        assert access.knows_host(host, "192.0.2.7")
    for host in ("", "foreign.example", "localhost.foreign.example", "a@localhost", "192.0.2.8"):
        assert not access.knows_host(host, "192.0.2.7")
    with pytest.raises(InputError, match="web_address must be an IP address"):
        Access.of("")


def test_on_all_addresses_the_page_is_offered_by_number_before_by_name(monkeypatch):
    own = {
        socket.AF_INET: ["127.0.0.1", "192.0.2.7"],
        socket.AF_INET6: ["fe80::1%a", "2001:db8::7"],
    }
    interface = [SimpleNamespace(family=f, address=a) for f in own for a in own[f]]
    monkeypatch.setattr(psutil, "net_if_addrs", lambda: {"a": interface})
    by_name = f"http://{socket.gethostname()}:80/"
    assert Access("0.0.0.0", frozenset(), "").urls(80) == ["http://192.0.2.7:80/", by_name]
    assert Access("::", frozenset(), "").urls(80) == ["http://[2001:db8::7]:80/", by_name]
