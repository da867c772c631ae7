"""What `liability --help` and the shell show of the commands."""

import re
import subprocess

import pytest
from click.testing import CliRunner

from liability_jobs.cli import main
from tests.processes import ON_PATH
from tests.support import ROOT


def listed_commands(width):
    """Each command's name and description, in the order of the help."""
    text = CliRunner().invoke(main, ["--help"], terminal_width=width).output
    rows = re.findall(r"^  ([a-z]+)  +(.+(?:\n {6,}.+)*)", text, re.M)
    return [(name, " ".join(description.split())) for name, description in rows]


def test_every_command_is_listed_once_with_the_everyday_ones_first():
    names = [name for name, _ in listed_commands(80)]
    assert sorted(names) == sorted(main.commands)
    assert names[:3] == ["propose", "run", "settle"]


@pytest.mark.parametrize("width", [50, 80, 100])
def test_each_command_is_described_by_a_whole_sentence(width):
    described = dict(listed_commands(width))
    for name, command in main.commands.items():
        first_sentence = " ".join(command.help.split()).split(". ")[0].removesuffix(".")
        assert described[name] == f"{first_sentence}."


@pytest.mark.parametrize(("typed", "offered"), [("se", "settle"), ("run --netw", "--networks")])
def test_the_readmes_line_makes_bash_complete(typed, offered):
    set_up = re.search(r"`(eval .*bash_source.*?)`", (ROOT / "README.md").read_text())[1]
    script = f"""{set_up}
        COMP_WORDS=(liability {typed}) COMP_CWORD={len(typed.split())}
        _liability_completion liability
        echo "${{COMPREPLY[@]}}"
    """
    shown = subprocess.check_output(["bash", "-c", script], env=ON_PATH, text=True)
    assert shown.split() == [offered]
