"""Completion, as bash itself runs it."""

import os
import shlex
import subprocess
import sys

import pytest

from brp_ryu.cli.main import COMMANDS, main

PRESS_TAB = """
eval "$(brp completion bash)"
function=$(complete -p brp | sed 's/.*-F \\([^ ]*\\).*/\\1/')
COMP_LINE=$1 COMP_POINT=${#1} COMP_TYPE=9
$function brp
printf '%s\\n' "${COMPREPLY[@]}"
"""


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("brp ", set(COMMANDS)),
        ("brp plan --capa", {"--capacity", "--capacity-unit"}),
        ("brp plan x.csv --mode ", {"acyclic", "duplex"}),
        ("brp check ne", {"net.yaml"}),
    ],
)
def test_bash_completes_commands_options_values_and_files(tmp_path, line, expected):
    (tmp_path / "net.yaml").touch()
    script = tmp_path / "brp"
    script.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m brp_ryu "$@"\n')
    script.chmod(0o755)
    result = subprocess.run(
        ["bash", "-c", PRESS_TAB, "bash", line],
        cwd=tmp_path,
        env=os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert set(result.stdout.split()) == expected


@pytest.mark.parametrize(
    ("shell", "hook"), [("zsh", "compdef"), ("fish", "complete --command brp")]
)
def test_other_shells_get_their_own_script(capsys, shell, hook):
    assert main(["completion", shell]) == 0
    assert hook in capsys.readouterr().out
