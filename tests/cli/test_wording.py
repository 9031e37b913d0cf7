"""A command's messages speak in flags, and their advice works."""

import pytest

import fertjax as fj
from fertjax.cli import wording


@pytest.mark.parametrize(
    ("python", "flags"),
    [
        ("if so, give per=1000.", "if so, give --per 1000."),
        ("use likelihood='quasi', or log=True.", "use --likelihood quasi, or --log."),
        ("Choose with columns={'tfr': 'Total rate'}.", "Choose with --columns 'tfr=Total rate'."),
        ("with decimal='.' or decimal=','.", "with --decimal . or --decimal ,."),
        ("learn from them with together or pool.", "learn from them with --together or --pool."),
        ("chunk_size must be a whole number", "--chunk-size must be a whole number"),
        (
            "Say with by which; or pick rows with where.",
            "Say with --by which; or pick rows with --where.",
        ),
        (
            "my_chunk_size.csv has no column 'with where.'",
            "my_chunk_size.csv has no column 'with where.'",
        ),
        ("a schedule with ages 15 to 49", "a schedule with ages 15 to 49"),
    ],
)
def test_arguments_become_flags(python, flags):
    names = "per likelihood log columns decimal together pool chunk_size by where ages"
    token = wording.OPTIONS.set(names.split())
    try:
        assert wording.in_flags(python) == flags
    finally:
        wording.OPTIONS.reset(token)


def test_python_and_the_command_each_give_advice_that_works(command, file):
    path = file("age;births;women\n" + "".join(f"{age};1.200;20.000\n" for age in range(15, 50)))
    with pytest.raises(fj.InputError, match="decimal=','"):
        fj.read_schedules(path)
    assert "--decimal ," in command("inspect", path)[2]
    assert command("inspect", path, "--decimal", ",")[0] == 0
