"""The election against a real etcd: users, alarms, restores, and who reaches the switches."""

import json
import os
import shutil
import signal
import urllib.request
from base64 import b64encode

import networkx as nx
import pytest

from brp_ryu.lab import Lab, wait_until
from brp_ryu.lab.controller import Etcd, default_command
from brp_ryu.lab.meter import Meter
from brp_ryu.lab.processes import run
from brp_ryu.shell.interpreter import python_command
from testkit.cabling import wait_for_reason, wait_healthy
from testkit.networks import equal_links
from testkit.standby import elections, elector_of
from tests.live.certificates import certificate
from tests.live.frames import GENTLE, assert_clean, assert_exactly_once

RING = equal_links(nx.cycle_graph(4))
PASSWORD = "s3cret/#word"
# The stock manager, but SIGUSR1 makes the event loop compute for 4 s, and SIGUSR2 for ever.
SLOW_MANAGER = """
import runpy, signal, sys, time
from brp_ryu.control.controller import Controller
advance, busy_until = Controller.advance, [0.0]
def slowly(*arguments):
    while time.monotonic() < busy_until[-1]:
        pass
    return advance(*arguments)
Controller.advance = slowly
signal.signal(signal.SIGUSR1, lambda *_: busy_until.append(time.monotonic() + 4))
signal.signal(signal.SIGUSR2, lambda *_: busy_until.append(float("inf")))
runpy.run_module("{manager}", run_name="__main__")
"""


def ask(etcd, path, token="", **request):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    headers = {"Authorization": token} if token else {}
    post = urllib.request.Request(f"{etcd.url}/v3/{path}", json.dumps(request).encode(), headers)
    with direct.open(post, timeout=10) as answer:
        return json.load(answer)


def add_users(etcd):
    """Ours may touch only the election's keys."""
    for user in ("root", "brp"):
        ask(etcd, "auth/user/add", name=user, password=PASSWORD)
        ask(etcd, "auth/role/add", name=user)
        ask(etcd, "auth/user/grant", user=user, role=user)
    start, end = (b64encode(key).decode() for key in (b"/brp-ryu/", b"/brp-ryu0"))
    allowed = {"permType": "READWRITE", "key": start, "range_end": end}
    ask(etcd, "auth/role/grant", name="brp", perm=allowed)
    ask(etcd, "auth/enable")


def takeover(controller):
    return controller.get("/health")["takeover"]


def silence(controller, addresses):
    """Lose what this one controller and the switches at these addresses send each other."""
    table = f"ip cut_{controller.port}"
    rules = "".join(
        f"ip {side}addr {address} tcp {side}port {controller.port} drop\n"
        for address in addresses
        for side in "sd"
    )
    chain = f"chain cut {{\ntype filter hook input priority 0\n{rules}}}"
    script = f"add table {table}\ndelete table {table}\ntable {table} {{\n{chain}\n}}\n"
    run("nft", "-f", "-", stdin=script)


@pytest.mark.parametrize("lost", [2, pytest.param(4, marks=pytest.mark.full)])
def test_the_better_connected_controller_leads_and_heals(lost):
    with Lab(RING, "duplex", standby=True) as lab:
        first, second = lab.controllers
        wait_until(lambda: takeover(first)["ready"])
        silence(first, [f"127.0.1.{number + 1}" for number in range(lost)])
        lab.wait_for_leader(second)
        lab.wait_converged()
        wait_until(lambda: f"only {4 - lost} of" in (takeover(second)["obstacle"] or ""))
        lab.set_link(1, 2, up=False)
        lab.wait_converged()
        assert lab.installed_rate(1) == 20
        assert_exactly_once(lab)
        silence(first, [])
        wait_until(lambda: takeover(second)["ready"], 30)
        assert elections(lab) == 2


@pytest.mark.full
def test_a_switch_that_dies_for_both_causes_no_election():
    with Lab(RING, "duplex", standby=True) as lab:
        lab.set_switch(3, up=False)
        lab.wait_converged()
        with Meter(lab, 1, receivers=[2, 4], **GENTLE) as meter:
            meter.flow(8)  # past the wait for a handover
        assert elections(lab) == 1 and takeover(lab.controller)["ready"]


@pytest.mark.full
@pytest.mark.parametrize("manager", ["ryu.cmd.manager", "brp_ryu.openflow.os_ken_manager"])
def test_a_busy_leader_keeps_the_lease_and_a_hung_one_loses_it(manager):
    command = [*python_command("-c", SLOW_MANAGER.format(manager=manager)), "brp_ryu.app"]
    with Lab(RING, "duplex", standby=True, command=command) as lab:
        first, second = lab.controllers
        with Meter(lab, 1, **GENTLE) as meter:
            first.send_signal(signal.SIGUSR1)
            meter.flow(5)
            assert elections(lab) == 1
            first.send_signal(signal.SIGUSR2)
            lab.wait_for_leader(second)
            lab.wait_converged()
        assert_clean(meter.results)


@pytest.mark.full
def test_a_full_etcd_is_named_and_a_restored_one_elects_again(tmp_path):
    with Lab(RING, "duplex", standby=True) as lab:
        first, second = lab.controllers
        etcd = lab.etcd
        alarm = {"memberID": ask(etcd, "kv/range", key="AA==")["header"]["member_id"]}
        ask(etcd, "maintenance/alarm", action="ACTIVATE", alarm="NOSPACE", **alarm)
        wait_for_reason(lab, "database space exceeded")
        wait_until(lambda: "space exceeded" in str(second.get("/health")["reasons"]))
        assert not takeover(first)["ready"]
        ask(etcd, "maintenance/alarm", action="DEACTIVATE", alarm="NOSPACE", **alarm)
        wait_until(lambda: takeover(first)["ready"])

        shutil.copytree(etcd.data, tmp_path / "backup")
        for _ in range(100):  # far more revisions than a few elections would make up
            ask(etcd, "kv/put", key="AA==")
        first.stop()
        lab.wait_for_leader(second)
        lab.wait_converged()
        etcd.stop()
        shutil.rmtree(etcd.data)
        shutil.copytree(tmp_path / "backup", etcd.data)
        with Meter(lab, 1, **GENTLE) as meter:
            etcd.start()
            wait_until(lambda: "a switch refuses us" in second.log())
            wait_healthy(lab)
            meter.flow(0.3)
        assert_clean(meter.results)
        assert elections(lab) == 4  # two before the restore, one refused, and one that holds
        lab.set_link(1, 2, up=False)
        lab.wait_converged()
        assert lab.installed_rate(1) == 20


@pytest.mark.full
@pytest.mark.parametrize("way", ["url", "file", "environment"])
def test_a_password_is_used_and_never_shown(way, tmp_path, monkeypatch):
    etcd, file = Etcd(tmp_path), tmp_path / "password"
    file.write_text("s3cret, but wrong\n" if way == "file" else "")
    monkeypatch.setenv("ETCD_WORD", PASSWORD)
    election = {
        "url": {"etcd": etcd.url.replace("//", f"//brp:{PASSWORD}@")},
        "file": {"etcd": etcd.url, "user": "brp", "password_file": str(file)},
        "environment": {"etcd": etcd.url, "user": "brp", "password_env": "ETCD_WORD"},
    }[way]
    command = [*default_command(), "--verbose"]
    with Lab(RING, config={"election": election}, connect=False, command=command) as lab:
        try:
            lab.connect()
            shown = [wait_for_reason(lab, "etcd does not answer"), json.dumps(lab.status())]
            etcd.start()
            wait_healthy(lab)  # while etcd has no users, none is needed
            add_users(etcd)
            if way == "file":
                shown.append(wait_for_reason(lab, "invalid user ID or password"))
                file.write_text(f"{PASSWORD}\n")
                wait_healthy(lab)
            etcd.stop()  # which ends every token
            wait_for_reason(lab, "etcd does not answer")
            etcd.start()
            wait_healthy(lab)
            shown += [lab.controller.log(), json.dumps(lab.status())]
            shown.append(run(*python_command("-m", "brp_ryu"), "check", lab.controller.config_path))
            assert "s3cret" not in "".join(shown) and elections(lab) == 1
            assert "DeprecationWarning" not in lab.controller.log()
        finally:
            etcd.stop()


@pytest.mark.full
def test_users_with_client_certificates_and_tokens_that_expire(tmp_path, monkeypatch):
    _, authority = certificate(tmp_path, "authority")
    key, cert = certificate(tmp_path, "etcd", "authority", address="127.0.0.1")
    own_key, own_cert = certificate(tmp_path, "controller", "authority")
    tls = ["--cert-file", cert, "--key-file", key, "--trusted-ca-file", authority]
    tokens = f"jwt,pub-key={cert},priv-key={key},sign-method=RS256,ttl=2s"
    etcd = Etcd(tmp_path, [*tls, "--client-cert-auth", "--auth-token", tokens], scheme="https")
    plain = Etcd(tmp_path)
    monkeypatch.setenv("ETCD_WORD", PASSWORD)
    files = {"ca": str(authority), "cert": str(own_cert), "key": str(own_key)}
    election = {"etcd": etcd.url, "user": "brp", "password_env": "ETCD_WORD", **files}
    with Lab(RING, config={"election": election}, connect=False) as lab:
        try:
            plain.start()
            add_users(plain)
            plain.stop()
            etcd.start()
            lab.connect()
            wait_for_reason(lab, "a certificate that has no common name")
            signer = ("-CA", authority, "-CAkey", tmp_path / "authority.key")
            nameless = ("-subj", "/O=brp", "-key", own_key, "-out", own_cert)
            run("openssl", "req", "-x509", *signer, *nameless)
            lab.controller.stop()
            lab.controller.start()
            lab.wait_converged()
            with Meter(lab, 1, **GENTLE) as meter:
                meter.flow(6)  # three tokens long
            assert lab.controller.get("/health")["state"] == "converged" and elections(lab) == 1
        finally:
            plain.stop()
            etcd.stop()


@pytest.mark.full
def test_the_elections_own_process_is_started_again():
    with Lab(RING, "tree", standby=True) as lab:
        first, second = lab.controllers
        os.kill(elector_of(first), signal.SIGKILL)
        wait_until(lambda: elections(lab) == 2)  # either may win the key that its lease held
        wait_until(lambda: takeover(first)["ready"] and takeover(second)["ready"])
        assert {each.get("/health")["role"] for each in lab.controllers} == {"leader", "standby"}
        assert "Deprecat" not in first.log()
