"""A command's messages speak in flags, and their advice works."""

import ast
import re
from pathlib import Path

import pytest

import fertjax as fj
from fertjax.wording import in_flags, option_name, option_value


@pytest.mark.parametrize(
    ("options", "python", "flags"),
    [
        ({"per": 1000}, "per=1000", "--per 1000"),
        ({"likelihood": "quasi"}, "likelihood='quasi'", "--likelihood quasi"),
        ({"log": True}, "log=True", "--log"),
        ({"log": False}, "log=False", "--no-log"),
        ({"columns": {"tfr": "A b"}}, "columns={'tfr': 'A b'}", "--columns 'tfr=A b'"),
        ({"columns": {"age": ...}}, "columns={'age': ...}", "--columns age=..."),
        ({"executor": "mine"}, "executor='mine'", "executor='mine'"),
    ],
)
def test_options_are_arguments_or_flags(options, python, flags):
    with in_flags(["per", "likelihood", "log", "columns", "chunk_size"]):
        assert (option_value(**options), option_name("chunk_size")) == (flags, "--chunk-size")
    assert (option_value(**options), option_name("chunk_size")) == (python, "chunk_size")


def test_a_users_own_words_are_not_taken_for_options(command, file):
    path = file("age,rate\n15-19,0.1\n", "give per=10 with where.csv")
    errors = command("inspect", path, "--columns", "rate=chunk_size")[2]
    assert "give per=10 with where.csv has no column 'chunk_size'" in errors


def test_python_and_the_command_each_give_advice_that_works(command, file):
    path = file("age;births;women\n" + "".join(f"{age};1.200;20.000\n" for age in range(15, 50)))
    with pytest.raises(fj.InputError, match="decimal=','"):
        fj.read_schedules(path)
    assert "--decimal ," in command("inspect", path)[2]
    assert command("inspect", path, "--decimal", ",")[0] == 0


def test_no_advice_is_worded_before_a_command_could_begin():
    """A constant would keep Python's words."""
    for path in Path(fj.__file__).parent.rglob("*.py"):
        for statement in ast.parse(path.read_text("utf-8")).body:
            if isinstance(statement, ast.Assign | ast.AnnAssign):
                assert not re.search(r"option_(name|value)\(", ast.unparse(statement)), path
