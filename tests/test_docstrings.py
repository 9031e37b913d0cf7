"""Everything public has a docstring in NumPy's style, whose example runs."""

import doctest
import inspect

import pytest

import fertjax as fj
from tools import reference

PUBLIC = {value: name for name, value in reference.documented()}


@pytest.mark.parametrize("value", PUBLIC, ids=PUBLIC.values())
def test_parameters_are_described(value):
    text = inspect.getdoc(value)
    named = inspect.signature(value).parameters if inspect.isfunction(value) else ()
    assert [name for name in named if name != "self" and f"\n{name} : " not in text] == []


def remembering(job):
    """The examples of a result's methods all begin with the same fit of a bundled table."""
    results = {}

    def run(data, **options):
        if not isinstance(data, str) or "out" in options:
            return job(data, **options)
        if (call := repr((data, options))) not in results:
            results[call] = job(data, **options)
        return results[call]

    return run


JOBS = (
    fj.fit_schedules,
    fj.estimate_rates,
    fj.estimate_orders,
    fj.forecast_tfr,
    fj.forecast_schedules,
)
REMEMBERING = {job.__name__: remembering(job) for job in JOBS}


@pytest.mark.slow
@pytest.mark.parametrize("value", PUBLIC, ids=PUBLIC.values())
def test_examples_run(value, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, job in REMEMBERING.items():
        monkeypatch.setattr(fj, name, job)
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(value), {"fj": fj}, PUBLIC[value], None, 0
    )
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


@pytest.mark.parametrize("page", reference.PAGES)
def test_the_reference_is_current(page):
    assert (reference.DOCS / page).read_text("utf-8") == reference.PAGES[page](), "run make pages"
