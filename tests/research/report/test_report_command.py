"""`rfq report`, and its page in a real browser."""

import pytest

from rfq_quoter import parse_desk, solve
from tests.research.report import odd_desks
from tests.support.browser import chromium
from tests.support.commands import desk_file, two_bonds

QUICK = ("--days", 1, "--paths", 40)
ALWAYS = {"Distribution of P&L", "Bid and ask", "Distribution of the position"}
WITH_RISK = {"Distribution of inventory", "Explained variance", "Accuracy"}


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def open_report(rfq, browser, tmp_path):
    def run(desk, *flags):
        out = tmp_path / "report.html"
        facts = rfq("report", desk_file(tmp_path, desk), "--out", out, *QUICK, *flags, "--json")
        assert facts.json()["out"] == str(out)
        page, fetched = browser.new_page(), []
        page.on("request", lambda request: fetched.append(request.url))
        page.goto(out.as_uri())
        assert [url for url in fetched if not url.startswith("data:")] == [out.as_uri()]
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert not {"nan", "inf", "None"} & set(page.text_content("body").split())
        return page, facts.json()

    return run


def charts_of(page):
    return set(page.evaluate("[...document.images].map(image => image.alt)"))


def cells_of(row):
    return row.locator("td").all_text_contents()


@pytest.mark.parametrize(
    ("desk", "charts"),
    [
        (odd_desks.one_asset_with_limits, {*WITH_RISK, "BUND alone", "Convergence"}),
        (odd_desks.three_factors, {*WITH_RISK, "Factor 2 across, Factor 3 up", "Factor 3 alone"}),
        (odd_desks.own_factors_by_the_papers_scheme, {*WITH_RISK, "Through the horizon"}),
        (odd_desks.one_still_asset, {*WITH_RISK, "Factor 1 alone"}),
        (odd_desks.no_volatility, set()),
    ],
)
def test_every_kind_of_desk_gets_its_charts(open_report, desk, charts):
    page, _ = open_report(desk())
    assert charts_of(page) >= ALWAYS | charts


def test_the_page_shows_the_simulations_figures_and_the_models_prices(open_report):
    desk = two_bonds()
    desk["assets"][1]["tick"] = 1 / 64
    page, facts = open_report(desk, "--asset", "BOND2", "--policy", "none,riccati")
    shown, error = cells_of(page.locator("tr.lead"))[4].replace(",", "").split(" ± ")
    assert float(shown) == pytest.approx(
        facts["policies"]["riccati"]["objective"], abs=float(error) / 4
    )
    assert page.locator("h3").all_text_contents() == ["BOND2 mid 100"]
    model = solve(parse_desk(desk))
    prices = [model.quote("BOND2", side, 6250, {}).price for side in ("bid", "ask")]
    assert [float(cell) for cell in cells_of(page.locator("#assets tr").last)[2:4]] == prices
    flat = page.locator(".ladder tr", has_text="flat")
    assert [float(cell) for cell in cells_of(flat)[2:]] == prices


def test_names_stay_text_and_the_page_fits_a_phone(open_report):
    page, _ = open_report(odd_desks.tiers_horizon_and_markup())
    assert page.title() == f"Quoting model of </title>{odd_desks.MARKUP}"
    assert page.locator("img:not([src^='data:'])").count() == 0
    names = [odd_desks.MARKUP, odd_desks.DOLLARS]
    assert page.locator("h3").all_text_contents() == [f"{name} mid 100" for name in names]
    assert page.locator(".key").first.locator("span").all_text_contents() == names
    assert "quotes are uncertain" in page.text_content(".notice")
    assert charts_of(page) >= {"Bid and ask by tier", f"{names[0]} across, {names[1]} up"}
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_a_thousand_assets_get_three_sets_of_charts_and_a_row_each(open_report):
    model = {"loadings": [[0.5 + number / 1000] for number in range(1000)], "covariance": [[1]]}
    desk = two_bonds(
        risk={"correlation": None, "factors": None, "factor_model": model},
        assets=[{"id": f"B{number}", "mid": 100} for number in range(1000)],
    )
    page, _ = open_report(desk, "--policy", "riccati")
    assert page.locator("h3").all_text_contents() == [f"B{n} mid 100" for n in (999, 499, 0)]
    assert page.locator("#assets tbody").count() == 1000


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr("rfq_quoter.cli.report.with_progress", pytest.fail)


@pytest.mark.usefixtures("no_work")
@pytest.mark.parametrize(
    ("out", "cause"),
    [
        ("missing/report.html", "does not exist"),
        (".", "is not a file"),
        ("desk.json", "is also DESK"),
        ("notes.html", "--force"),
        ("x" * 300 + ".html", "cannot be written"),
    ],
    ids=range(5),
)
def test_a_bad_out_is_refused_before_the_work_and_nothing_is_lost(rfq, tmp_path, out, cause):
    desk = desk_file(tmp_path, two_bonds())
    (tmp_path / "notes.html").write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    ran = rfq("report", desk, "--out", tmp_path / out)
    assert ran.code == 2
    assert "--out" in ran.err
    assert cause in ran.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.usefixtures("no_work")
def test_an_unknown_asset_is_refused_before_the_work(rfq, tmp_path):
    ran = rfq("report", "paper-2", "--out", tmp_path / "report.html", "--asset", "bond1")
    assert ran == (2, "", "error: --asset: unknown asset 'bond1'; did you mean 'BOND1'?\n")


def test_force_replaces_any_file_and_a_second_run_replaces_the_first_exactly(rfq, tmp_path):
    out = tmp_path / "report.html"
    out.write_text("mine")
    run = ("report", "paper-2-one-factor", "--out", out, "--asset", "BOND1", *QUICK)
    assert rfq(*run, "--force").code == 0
    first = out.read_bytes()
    out.write_bytes(first[:5000])
    assert rfq(*run).code == 0
    assert out.read_bytes() == first
    assert list(tmp_path.iterdir()) == [out]
