import re
import subprocess
import sys


def test_every_listed_command_has_help(cli):
    names = re.findall(r"^  (\w+)  ", cli("--help").stdout.partition("Commands:")[2], re.MULTILINE)
    assert {"run", "analyze", "judge", "verify"} < set(names)
    for name in names:
        done = cli(name, "--help")
        assert (done.returncode, done.stderr) == (0, "")
        assert done.stdout.startswith(f"Usage: harmonicd {name} ")


def test_a_misspelt_command_gets_a_suggestion(cli):
    done = cli("analyse", "capture.csv")
    assert done.returncode == 2
    assert "Did you mean 'analyze'?" in done.stderr


def test_ctrl_c_is_not_taken_for_a_failed_test():
    script = """
import signal
from harmonicd import cli, verification
verification.CHECKS = {"interrupted": lambda: signal.raise_signal(signal.SIGINT)}
cli.main()
"""
    done = subprocess.run([sys.executable, "-c", script, "verify"], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr.strip()) == (130, "", "Interrupted.")
