"""The report by keyboard, on a phone and on paper; and its answers, as numbers."""

import shutil
from contextlib import contextmanager
from importlib.resources import files

import pandas as pd
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select

import fertjax as fj
from tests.rates.places import observed, true_rates
from tests.results.test_report import find
from tests.support import ROOT
from tests.trend.test_trend import figures

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::fertjax.DataWarning")]
LONG_NAME = "Llanfairpwllgwyngyllgogerychwyrndrobwllllantysiliogogogoch and its surroundings"
SAVED_KINDS = ["fit", "compare", "forecast", "backtest", "apc", "tabulate"]
NEW_KINDS = ["statuses", "places", "ahead", "scenarios", "trend", "orders"]
CUT_OFF = """
const width = document.documentElement.clientWidth;
return [...document.querySelectorAll("td, th, h1, h2, h3, p, li, svg text, .legend span")]
  .filter((node) => {
    const box = node.getBoundingClientRect();
    const frame = (node.closest("svg, .scroll") ?? node).getBoundingClientRect();
    const spills = node instanceof HTMLElement && node.scrollWidth > node.clientWidth + 1;
    const end = Math.min(width, frame.right + 2);
    return box.width && (spills || box.left < frame.left - 2 || box.right > end);
  }).map((node) => node.textContent);
"""


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder, table = tmp_path_factory.mktemp("runs"), observed(true_rates(10))
    last = table.query("year == 2016").drop(columns="year").replace("place 00", LONG_NAME)
    last.loc[last["place"] == "place 01", "births"] = 0
    last.loc[last["place"] == "place 02", "births"] = -1
    zigzag = {"births": [0, 3e6] * 3 + [0], "exposure": 1e7}
    last = pd.concat(
        [last.query("place != 'place 03'"), last[:7].assign(place="place 03", **zigzag)]
    )
    few = table[table["place"] < "place 03"]
    odd = pd.DataFrame({"scenario": ["<b>plan</b>"], "year": 2024, "tfr": 1.9})
    made = {
        "statuses": fj.estimate_rates(last, out=folder / "statuses"),
        "places": fj.estimate_rates(table.query("year > 2012"), out=folder / "places"),
        "ahead": fj.forecast_schedules(few, out=folder / "ahead"),
        "scenarios": fj.forecast_schedules(few, scenarios=["low", odd], out=folder / "scenarios"),
        "orders": fj.estimate_orders("two_regions", out=folder / "orders"),
        "trend": fj.estimate_tfr(figures(), trusted="DHS", out=folder / "trend"),
    }
    made["places"].aggregate("year"), made["places"].contrast("place", "place 00")
    made["places"]._save_again()
    for kind in SAVED_KINDS:
        made[kind] = fj.load(shutil.copytree(ROOT / "tests/fixtures/format1" / kind, folder / kind))
        made[kind]._write_report(folder / kind)
    return made


@pytest.fixture
def show(browser, runs):
    def visit(kind, address=""):
        browser.get("about:blank")
        browser.get((runs[kind]._folder / "report.html").as_uri() + address)
        return runs[kind]

    return visit


@contextmanager
def emulating(browser, width, media="screen"):
    size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": media})
    try:
        yield
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})


def press(browser, key):
    ActionChains(browser).send_keys(key).perform()


def panel(browser, title):
    titled = (own for own in find(browser, ".panel:has(table)") if title in find(own, "h3")[0].text)
    return next(titled)


def table_in(element):
    script = "return [...arguments[0].querySelectorAll('tr')]"
    script += ".map((row) => [...row.cells].map((cell) => cell.textContent))"
    head, *rows = element.parent.execute_script(script, element)
    return pd.DataFrame(rows, columns=head)


def assert_shows(shown, expected, **names):
    names |= {"lower": "Lower 95%", "upper": "Upper 95%"}
    for name, heading in names.items():
        decimals = {len(cell.partition(".")[2]) for cell in shown[heading]}
        assert len(decimals) == 1
        gaps = shown[heading].astype(float).to_numpy() - expected[name].to_numpy()
        assert abs(gaps).max() < 0.51 * 10.0 ** -decimals.pop()


def test_tab_moves_on_enter_opens_and_back_returns(browser, show):
    show("statuses")
    rows, chosen = find(browser, "#rows tbody tr"), find(browser, "#chosen")[0]
    browser.execute_script("arguments[0].focus()", rows[3])
    press(browser, Keys.TAB)
    assert browser.switch_to.active_element == rows[4]
    press(browser, Keys.ENTER)
    assert chosen.text.startswith("place 04")
    find(browser, "#search")[0].send_keys("07", Keys.ENTER)
    assert chosen.text.startswith("place 07")
    browser.back()
    assert chosen.text.startswith("place 04")
    browser.back()
    assert chosen.text.startswith(LONG_NAME) and browser.get_log("browser") == []


def test_an_address_of_no_population_says_so(browser, show):
    show("statuses", "#Atlantis%")
    assert "no population “Atlantis%”" in find(browser, "#unknown")[0].text
    show("statuses", "#place%2005")
    assert not find(browser, "#unknown")[0].text


def test_fits_that_are_not_ok_are_marked_and_their_reasons_stand_together(browser, show):
    status = show("statuses").status()
    assert status["status"].tolist()[:5] == ["ok", "warning", "invalid", "failed", "ok"]
    assert [own.text for own in find(browser, "#rows .chip")] == status["status"].tolist()[1:4]
    overview = find(browser, "#overview")[0].text
    assert "place 01 (warning)" in overview and "2 failed or invalid" in overview
    assert len(find(browser, "#overview polygon.flag")) == 2
    assert find(browser, "main section")[0].get_attribute("id") == "reasons"
    find(browser, "#reasons summary")[0].click()
    assert all(own in find(browser, "#every-reason")[0].text for own in status["message"])


def test_a_sum_and_any_years_contrasts_are_numbers(browser, show):
    found = show("places")
    whole = found.aggregate("year").query("parameter == 'tfr'")
    assert_shows(table_in(panel(browser, "of the sum")), whole, mean="TFR")
    Select(find(panel(browser, "against"), "select")[0]).select_by_visible_text("2014")
    gaps = found.contrast("place", "place 00").query("parameter == 'tfr' and year == 2014")
    assert_shows(table_in(panel(browser, "against")), gaps, difference="Difference")


def test_pointing_at_a_year_gives_the_estimate_and_its_interval(browser, show):
    tfr = show("places").summary().query("parameter == 'tfr'").iloc[0]
    course = find(browser, "#through-time svg")[0]
    expected = (
        f"Estimate: {tfr['mean']:.3f}",
        f"95% interval: {tfr['lower']:.3f} to {tfr['upper']:.3f}",
    )
    for mark in ("circle title", ".strip title"):
        assert all(own in find(course, mark)[0].get_attribute("textContent") for own in expected)


def test_a_forecast_gives_the_wholes_figures_and_each_places(browser, show):
    ahead = show("ahead")
    for title, table in {
        "Total fertility of the whole": ahead.aggregate(),
        "Births of the whole": ahead.births(total=True),
        "Births by year": ahead.births()[:10],
        "By year": ahead.forecast()[:10],
    }.items():
        assert_shows(table_in(panel(browser, title)), table, median="Median")


def test_scenarios_are_drawn_over_the_band_and_said_to_be_assumptions(browser, show):
    ahead, whole = show("scenarios"), find(browser, "#overview .figure")[1]
    plan = ahead.aggregate().assign(median=ahead.scenario("<b>plan</b>").aggregate()["median"])
    assert_shows(
        table_in(panel(browser, "fertility of the whole, by")), plan, median="If <b>plan</b>"
    )
    colours = {line.get_attribute("stroke") for line in find(whole, "path.dashes")}
    assert len(colours) == 2 and "If <b>plan</b>" in find(whole, ".legend")[0].text
    assert "assumptions" in find(browser, "#note")[0].text and not find(browser, "b")


def test_a_trend_names_its_sources_and_gives_each_year(browser, show):
    trend = show("trend")
    assert_shows(table_in(panel(browser, "By year")), trend.tfr(), median="Median")
    assert "CensusDHS (trusted)Register" in find(browser, ".legend")[0].get_attribute("textContent")


def test_birth_orders_show_both_tfrs_the_parts_and_the_cohorts(browser, show):
    summary = show("orders").summary().query("region == 'North' and year == 1985")
    titles = {title.text for title in find(browser, "h3")}
    assert {"Each order's part of the TFR", "The cohorts' childlessness"} <= titles
    chart = next(x for x in find(browser, ".panel") if "TFR beside the adjusted" in x.text)
    assert len(find(chart, "path.line")) == len(find(chart, "path.band")) == 2
    hint = find(chart, "polygon.strip title")[0].get_attribute("textContent")
    for mean in summary.query("order == 'all'").set_index("parameter")["mean"][
        ["tfr", "tempo_adjusted_tfr"]
    ]:
        assert f"Estimate: {mean:.3f}" in hint


def test_a_comparison_gives_the_gap_and_why_a_curve_failed(browser, tmp_path):
    table = observed(true_rates(1)).query("year == 2016")
    found = fj.compare_curves(table, curves=["hadwiger", "gamma", "cubic_spline"], out=tmp_path)
    browser.get((tmp_path / "report.html").as_uri())
    aic, ranking = found["aic"], table_in(panel(browser, "Ranking"))
    assert table_in(find(browser, "#rows")[0])["Its lead in AIC"].item() == f"{aic[1] - aic[0]:.1f}"
    assert "needs at least" in ranking["Message"].iloc[-1]


def test_headings_stay_when_a_table_scrolls(browser, show):
    show("trend")
    (box,) = find(panel(browser, "By year"), ".scroll")
    assert browser.execute_script(
        "arguments[0].scrollTop = 150; return arguments[0].scrollTop", box
    )
    assert find(box, "th")[0].rect["y"] == pytest.approx(box.rect["y"], abs=1)


@pytest.mark.parametrize("kind", NEW_KINDS + SAVED_KINDS)
def test_a_phone_cuts_nothing_off_and_axe_finds_no_serious_fault(browser, show, kind):
    with emulating(browser, 390):
        show(kind)
        assert browser.execute_script(CUT_OFF) == []
    show(kind)
    browser.execute_script(
        (files("selenium_axe_python") / "axe-core/axe.min.js").read_text("utf-8")
    )
    faults = browser.execute_async_script(
        "axe.run().then((found) => arguments[0](found.violations))"
    )
    assert [own["id"] for own in faults if own["impact"] in ("serious", "critical")] == []
    assert all(table_in(own).columns.is_unique for own in find(browser, "table"))
    assert browser.get_log("browser") == []


def test_paper_has_every_row_and_no_chart_that_can_be_cut(browser, show):
    with emulating(browser, 680, "print"):
        show("places")
        browser.execute_script("dispatchEvent(new Event('beforeprint'))")
        assert len(find(browser, "#rows tbody tr")) == 40 and browser.execute_script(CUT_OFF) == []
        assert not find(browser, "#search")[0].is_displayed()
        charts = find(browser, ".panel:has(svg)")
        assert {own.value_of_css_property("break-inside") for own in charts} == {"avoid"}
