"""brp check, doctor, controller and demo, where they need no network."""

import os
import socket
import subprocess
import sys

import pytest

from brp_ryu.cli.commands import doctor
from brp_ryu.cli.main import main
from brp_ryu.lab import ovs


def test_check_says_what_it_understood(tmp_path, capsys):
    file = tmp_path / "brp.yaml"
    file.write_text(
        "links: [{between: ['1:2', 2], capacity: 1G}]\nhost_ports: ['1:2']\napi: 0.0.0.0:80"
    )
    assert main(["check", str(file)]) == 0
    shown = capsys.readouterr().out
    assert "link 1:2 – 2: 1000 Mbit/s" in shown and shown.count("warning:") == 2
    file.write_text("\nmodes: duplex")
    assert main(["check", str(file)]) == 1
    assert f"{file}:2: unknown key 'modes'; did you mean 'mode'?" in capsys.readouterr().err


def test_doctor_names_missing_programs_and_their_packages(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(ovs, "SEARCH_PATH", str(tmp_path))
    assert main(["doctor", "--lab"]) == 1
    shown = capsys.readouterr().out
    assert "mend: sudo apt-get install openvswitch-switch" in shown
    assert "The controller runs" in shown and "The demo cannot run" in shown


def test_doctor_finds_a_ryu_that_lacks_the_hook(monkeypatch, tmp_path, capsys):
    pytest.importorskip("ryu")
    (tmp_path / "sitecustomize.py").write_text(
        "import sys\nsys.meta_path[:] = [f for f in sys.meta_path if 'RyuImport' not in repr(f)]\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert main(["doctor"]) == 1
    assert f"mend: echo '{doctor.HOOK}' > " in capsys.readouterr().out


def test_the_start_up_hook_loads_nothing_heavy():
    code = "import sys; print({'eventlet', 'networkx', 'ryu'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_controller_refuses_a_busy_port_and_half_a_certificate(capsys):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = str(busy.getsockname()[1])
        listen = ["controller", "--ofp-listen-host", "127.0.0.1", "--ofp-tcp-listen-port", port]
        assert main(listen) == 1
        assert main([*listen, "--ctl-cert", "a.pem"]) == 1
        assert main([*listen, "--ctl-cert", "a.pem", "--ctl-privkey", "b.pem"]) == 1
    busy_port, half, absent = capsys.readouterr().err.splitlines()
    assert "cannot listen for switches" in busy_port and "needs both" in half
    assert "b.pem, a.pem: not a usable PEM key" in absent


def test_demo_lists_the_shipped_topologies(capsys):
    assert main(["demo", "donut"]) == 1
    assert (
        "donut: no such file; give a topology file or one of fat-tree," in capsys.readouterr().err
    )


def test_an_ascii_terminal_is_no_error(tmp_path):
    (tmp_path / "brp.yaml").write_text("links: [{between: [1, 2], capacity: 5}]")
    argv = [sys.executable, "-m", "brp_ryu", "check", tmp_path / "brp.yaml"]
    shown = subprocess.check_output(argv, env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert b"link 1 ? 2: 5 Mbit/s" in shown
