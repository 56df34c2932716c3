"""The entry point: help, completion, exit codes, and what each command imports."""

import json
import logging
import math
import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

import click
import pytest
from click.shell_completion import ShellComplete

from harmonicd.cli import _COMMANDS, _group
from harmonicd.commands.support.options import sections


def completions(line):
    *words, start = line.split(" ")
    return ShellComplete(_group, {}, "harmonicd", "").get_completions(words, start)


def context_of(name):
    """The context that the command line gives a command."""
    parent = click.Context(_group, **_group.context_settings)
    return click.Context(_group.get_command(parent, name), parent)


def test_every_listed_command_has_help(cli):
    names = re.findall(r"^  (\w+)  ", cli("--help").stdout, re.MULTILINE)
    assert names == list(_COMMANDS)
    for name in names:
        done = cli(name, "--help")
        assert (done.returncode, done.stderr) == (0, "")
        assert done.stdout.startswith(f"Usage: harmonicd {name} ")


def test_the_short_flag_gives_the_help_too(cli_process):
    done = cli_process("judge", "-h")
    assert done.returncode == 0 and "-h, --help" in done.stdout


@pytest.mark.parametrize("name", _COMMANDS)
def test_a_long_list_of_flags_is_grouped_under_headings(name):
    context = context_of(name)
    command = context.command
    groups = sections(context)
    assert max(map(len, groups.values())) <= 13
    if len(groups) > 1:
        # Click keeps a command's help option from its first use, which may have had no -h.
        assert [option.opts[-1] for option in groups["Other options"]] == ["--help"]
        named = {flag for flags in command.headings.values() for flag in flags.split()}
        assert named <= {parameter.opts[0] for parameter in command.params}
    listed = command.get_help(context).partition(f"\n{next(iter(groups))}:\n")[2]
    shown = re.findall(r"^  (?:-\w, )?(--[\w-]+)", listed, re.MULTILINE)
    options = [p for p in command.get_params(context) if isinstance(p, click.Option)]
    flags = [next(flag for flag in option.opts if flag.startswith("--")) for option in options]
    assert sorted(shown) == sorted(flags)


@pytest.mark.parametrize("name", _COMMANDS)
def test_help_hides_bounds_of_a_million_or_more(name):
    assert not re.findall(r"x<=?\d{7,}", context_of(name).get_help())


@pytest.mark.parametrize("value", ["nan", "inf", "2e9"])
def test_calibrate_refuses_a_number_out_of_range(cli, tmp_path, value):
    done = cli("calibrate", tmp_path / "absent.csv", "--resistor", value)
    assert (done.returncode, done.stderr) == (2, "Error: --resistor takes a number up to 1e9\n")


@pytest.mark.parametrize("completing", [False, True])
def test_listing_the_commands_imports_none(completing):
    script = """
import atexit, sys
from harmonicd import cli
atexit.register(lambda: print(*sys.modules, file=sys.stderr))
cli.main()
"""
    asking = {"_HARMONICD_COMPLETE": "zsh_complete", "COMP_WORDS": "harmonicd ", "COMP_CWORD": "1"}
    done = subprocess.run(
        [sys.executable, "-c", script, "--help"],
        env=os.environ | (asking if completing else {}),
        capture_output=True,
        text=True,
    )
    assert [summary for summary in _COMMANDS.values() if summary not in done.stdout] == []
    assert "harmonicd.cli" in done.stderr.split()
    assert {f"harmonicd.commands.{name}" for name in _COMMANDS}.isdisjoint(done.stderr.split())


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("d", ["dashboard", "devices"]),
        ("--v", ["--version"]),
        ("judge --waive-s", ["--waive-supply"]),
        (
            "judge --standard ie",
            [*(f"iec61000-3-{n}" for n in (2, 12, 3, 11)), "iec62301", "ieee1547", "ieee519"],
        ),
        ("analyze a.csv --interval never --mode ", ["grid", "drive", "dc", "shaft"]),
        ("config init cdaq-t", ["cdaq-three-wire"]),
        ("analyse --v", ["--version"]),
    ],
)
def test_completion_offers_commands_flags_and_choices(line, offered):
    assert [item.value for item in completions(line)] == offered


@pytest.mark.parametrize(
    "line",
    ["analyze ", "run --config ", "dashboard --history ", "log --client-key ", "config init x "],
)
def test_completion_leaves_a_path_to_the_shell(line):
    assert [item.type for item in completions(line)] == ["file"]


def test_bash_completes_as_the_manual_sets_it_up(need, root, tmp_path):
    bash = need(shutil.which("bash"), "bash")
    page = (root / "docs" / "how-to" / "shell-completion.md").read_text(encoding="utf-8")
    script = re.search(r"```bash\n(.*?)```", page, re.DOTALL)[1]
    script += """
source ~/.bashrc
COMP_WORDS=(harmonicd ju) COMP_CWORD=1
$(complete -p harmonicd | grep -o '_harmonicd\\w*') harmonicd
echo "${COMPREPLY[@]}"
"""
    path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    env = os.environ | {"HOME": str(tmp_path), "PATH": path}
    assert subprocess.check_output([bash, "-c", script], env=env, text=True) == "judge\n"


def test_a_misspelt_command_gets_a_suggestion(cli):
    done = cli("analyse", "capture.csv")
    assert done.returncode == 2
    assert "Did you mean 'analyze'?" in done.stderr


def test_a_command_gives_the_same_in_this_process_and_in_a_new_one(
    cli, cli_process, shared_daemon, tmp_path
):
    """The other tests rely on this when they use `cli`."""

    def state():
        handlers = [signal.getsignal(number) for number in signal.Signals]
        return handlers, logging.root.handlers[:], dict(os.environ), Path.cwd(), sys.stdout

    before = state()
    for args in (["config", "init"], ["config", "check", "µ.toml"], ["status", "--nonsense"]):
        here, there = (run(*args, cwd=tmp_path) for run in (cli, cli_process))
        assert vars(here) == vars(there)
    watched = cli(
        "watch", "--json", "--count", 1, *shared_daemon.endpoints, env=os.environ | {"A": "1"}
    )
    assert list(json.loads(watched.stdout)["channels"]) == ["U1", "I1"]
    assert state() == before


def test_ctrl_c_is_not_taken_for_a_failed_test(cli, monkeypatch):
    checks = {"interrupted": lambda: signal.raise_signal(signal.SIGINT)}
    monkeypatch.setattr("harmonicd.verification.checks.CHECKS", checks)
    done = cli("verify")
    assert (done.returncode, done.stdout, done.stderr.strip()) == (130, "", "Interrupted.")


def test_a_small_file_loads_neither_scipy_nor_the_configuration_nor_the_compiler(tmp_path):
    rows = (f"{n / 1e4},{325 * math.sin(math.pi * n / 100):.2f}\n" for n in range(1000))
    (capture := tmp_path / "capture.csv").write_text("t (s),U (V)\n" + "".join(rows))
    command = [sys.executable, "-X", "importtime", "-m", "harmonicd", "analyze", capture]
    runs = [subprocess.run(command, capture_output=True, text=True, check=True) for _ in range(2)]
    loaded = {line.rpartition("|")[2].strip() for line in runs[1].stderr.splitlines()}
    assert "numba" in loaded and "229.81" in runs[1].stdout
    assert loaded.isdisjoint({"scipy.fft", "scipy.linalg", "pydantic"})
    assert loaded.isdisjoint({"numba.np.arraymath", "numba.cpython.unicode"})
    assert loaded.isdisjoint({"zmq", "rich.console"})


def test_commands_that_read_records_do_not_load_numba():
    modules = ", ".join(f"harmonicd.commands.{name}" for name in ("judge", "dashboard", "log"))
    code = f"import sys, {modules}; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
