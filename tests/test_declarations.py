import inspect
import re
import subprocess
import sys

import pytest

import fertjax as fj
from tests.support import ROOT

PROGRAM = """
import fertjax as fj
fj.fit_schedules("wpp2022", where={"year": 2000}, device="cpu", draws=100)
fj.fit_schedules("wpp2022", were={"year": 2000})
fj.forecast_tfr("india", device=3)
fj.fit_apc("survey.csv")
"""


def test_signatures_spell_out_the_shared_options():
    for function in (fj.fit_schedules, fj.forecast_tfr, fj.compare_arima, fj.select_apc):
        parameters = inspect.signature(function).parameters
        assert parameters["progress"].default is True and {"where", "by"} < set(parameters)


def test_a_misspelt_option_gets_the_nearest_name():
    with pytest.raises(fj.InputError, match="Unknown option 'were'. Did you mean 'where'"):
        fj.read_series("india", were={})


@pytest.mark.slow
def test_a_type_checker_sees_the_options(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", tmp_path / "program.py"]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert re.findall(r"program.py:(\d+): error", output) == ["4", "5", "6"], output


def test_help_shows_the_flags_in_sections(command):
    output = command("forecast", "--help")[1]
    sections = dict(re.findall(r"(?s)\n(\w+) options:\n(.*?)\n(?=\n)", output))
    for title, flag in {"Model": "horizon", "Reading": "where", "Sampling": "seed"}.items():
        assert [name for name, text in sections.items() if f"--{flag} " in text] == [title]
