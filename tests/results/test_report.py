import csv
import shutil

import pandas as pd
import pytest
from selenium.webdriver.common.by import By

import fertjax as fj
from tests.rates.places import observed, true_rates
from tests.support import ROOT, simulated

pytestmark = pytest.mark.slow

LABELS = ["<script>alert(1)</script>", "=1+1", "../x", "$a_b$", "[bold]\x1b[31mred", "$\\frac{$"]


def find(browser, selector):
    return browser.find_elements(By.CSS_SELECTOR, selector)


def test_search_choose_and_see_the_curve(browser, tmp_path):
    fit = fj.fit_schedules("wpp2022", where={"year": [2000, 2010, 2020]}, out=tmp_path)
    browser.get((tmp_path / "report.html").as_uri())
    assert (
        "708 of 708 fitted" in find(browser, ".verdict")[0].text
        and len(find(browser, "#overview svg")) == 2
    )
    tfr = fit.summary().query("parameter == 'tfr'")
    next(button for button in find(browser, "#rows th button") if button.text == "TFR").click()
    assert tfr.loc[tfr["mean"].idxmin(), "country"] in find(browser, "#rows tbody tr")[0].text
    first_curve = find(browser, "#detail path.line")[0].get_attribute("d")
    find(browser, "#search")[0].send_keys("cote 2010")
    (row,) = find(browser, "#rows tbody tr")
    row.click()
    assert "Côte d'Ivoire, 2010" in find(browser, "#chosen")[0].text
    assert find(browser, "#detail path.line")[0].get_attribute("d") != first_curve
    assert (len(find(browser, "#views line.step")), len(find(browser, "#views path.band"))) == (
        9,
        2,
    )
    assert find(browser, "#views path.line")[0].get_attribute("d").count("L") == 30
    assert (
        len(find(browser, "#through-time path.band")),
        len(find(browser, "#through-time rect")),
    ) == (2, 27)
    link = browser.current_url
    browser.get("about:blank")
    browser.get(link)
    assert "Côte d'Ivoire, 2010" in find(browser, "#chosen")[0].text
    expected = tfr.query("iso3 == 'CIV' and year == 2010")["mean"].item()
    assert f"{expected:.3f}" in find(browser, "#detail table")[0].text
    assert browser.get_log("browser") == []


@pytest.mark.parametrize("kind", ["fit", "compare", "forecast", "backtest", "apc", "tabulate"])
def test_every_kind_of_report_draws(browser, kind, command, tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "fixtures" / "format1" / kind, tmp_path / kind)
    assert command("report", folder)[0] == 0
    browser.get((folder / "report.html").as_uri())
    assert find(browser, "#detail svg circle, #detail line.step") and "NaN" not in find(
        browser, "#views"
    )[0].get_attribute("innerHTML")
    assert browser.get_log("browser") == []


@pytest.fixture
def hostile(command, file, tmp_path):
    table = simulated(len(LABELS) + 1).assign(
        id=lambda t: t["id"].map(dict(enumerate([*LABELS, "<b>none</b>"])))
    )
    table.loc[table["id"] == "<b>none</b>", "births"] = 0
    path = file(table.rename(columns={"id": "=name</script>"}).to_csv(index=False))
    flags = ("--likelihood", "binomial", "--age-point", "label", "--figures", "svg", "--keep-draws")
    code, output, _ = command("fit", path, *flags, "--out", tmp_path / "out")
    assert code == 0
    return tmp_path / "out", output


def test_labels_stay_text_in_files_figures_and_the_terminal(hostile, capsys):
    from fertjax.cli.output import show_table

    folder, output = hostile
    saved = fj.load(folder)
    assert set(saved.status()["=name</script>"]) == {*LABELS, "<b>none</b>"}
    show_table(saved.status())
    assert "[bold]\\x1b[31mred" in capsys.readouterr().out and "\x1b" not in output
    cells = {row[0] for row in csv.reader((folder / "summary.csv").read_text().splitlines())}
    assert {"'=1+1", "'=name</script>", "../x"} <= cells and not any(
        cell.startswith("=") for cell in cells
    )
    assert {path.name for path in folder.parent.iterdir()} == {"out", "table.csv"}
    titles = [panel.title for panel in saved.plot().axes]
    assert not any(title._preprocess_math(title.get_text())[1] for title in titles)
    assert (
        "<script>" not in saved._repr_html_() and "<script>" not in (folder / "fit.svg").read_text()
    )


def test_labels_stay_text_in_the_page(browser, hostile):
    browser.get((hostile[0] / "report.html").as_uri())
    shown = {cell.text for cell in find(browser, "#rows td:first-child")}
    assert shown >= set(LABELS[:4]) and len(find(browser, "script")) == 2 and not find(browser, "b")
    assert "<b>none</b>: No births" in find(browser, "#reasons")[0].text
    assert browser.get_log("browser") == []


def test_a_run_with_nothing_fitted_still_has_a_report(browser, tmp_path):
    fj.fit_schedules(pd.DataFrame({"age": range(15, 50), "rate": 0.0}), out=tmp_path)
    browser.get((tmp_path / "report.html").as_uri())
    assert "0 of 1 fitted" in find(browser, ".verdict")[0].text and browser.get_log("browser") == []


def test_a_large_report_keeps_what_needs_a_look(browser, monkeypatch, tmp_path):
    table = fj.read_schedules("wpp2022", where={"year": [2000, 2010, 2020]})
    table.loc[(table["iso3"] == "ZMB") & (table["age"] == 20), "rate"] /= 20
    monkeypatch.setattr("fertjax.results.payload.MOST_BYTES", 60_000)
    with pytest.warns(fj.DataWarning, match="Zambia, 2000: The rate at age 20"):
        status = fj.estimate_rates(table, out=tmp_path).status()
    assert list(status.query("status == 'warning'")["iso3"]) == ["ZMB"] * 3
    # Timor-Leste's chains fail in some years; nothing else may.
    assert set(status.query("status != 'ok'")["iso3"]) <= {"ZMB", "TLS"}
    browser.get((tmp_path / "report.html").as_uri())
    assert len(find(browser, "#payload")[0].get_attribute("textContent")) <= 60_000
    assert "of the 708" in find(browser, "#left-out")[0].text
    links = find(browser, "#reasons button.link")
    next(link for link in links if "Zambia" in link.text).click()
    assert (
        "Zambia" in find(browser, "#chosen")[0].text
        and len(find(browser, "#through-time rect")) == 135
    )
    assert browser.get_log("browser") == []


def test_a_forecast_by_age_draws_its_fan_cohorts_and_schedules(browser, tmp_path):
    fj.forecast_schedules("wpp2022", where={"country": "Peru"}, out=tmp_path)
    browser.get((tmp_path / "report.html").as_uri())
    assert len(find(browser, "#views svg")) == 4 and browser.get_log("browser") == []


@pytest.mark.optimised
def test_few_places_are_named_lines_and_a_place_stands_among_the_others(browser, tmp_path):
    table = observed(true_rates(3)).assign(v190=lambda t: t.pop("place").str[-1].astype(int) + 1)
    found = fj.estimate_rates(table, together=["year", "v190"], out=tmp_path)
    browser.get((tmp_path / "report.html").as_uri())
    assert "PoorestPoorerMiddle" in find(browser, "#overview .legend")[0].get_attribute(
        "textContent"
    )
    assert set(found.status()["v190"]) == {1, 2, 3}
    first = find(browser, "#through-time svg")[0]
    assert [len(find(first, name)) for name in ("path.band", "path.dashes", "circle")] == [1, 1, 16]
    assert len(find(browser, "#through-time line.interval")) == 3
    assert browser.get_log("browser") == []


def test_one_place_has_its_tfr_through_time_once(browser, tmp_path):
    fj.estimate_rates("wpp2022", where={"country": "Peru", "year": "2000-2003"}, out=tmp_path)
    browser.get((tmp_path / "report.html").as_uri())
    assert sum("Total fertility" in title.text for title in find(browser, "h3")) == 1
    assert find(browser, "#chosen")[0].text.startswith("Peru, 2000")
