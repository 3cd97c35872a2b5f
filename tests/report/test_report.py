import html
import io
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from seawall import InputError, plot
from seawall import portfolio as pf
from seawall.report import Report

RETURNS = pd.DataFrame(
    np.random.default_rng(0).normal(0.004, 0.03, (100, 5)),
    pd.date_range("2016-01-31", periods=100, freq="ME"),
    list("ABCDE"),
)
NAMES = [
    "<script>document.write('ran')</script>",
    "_cash",
    "トヨタ自動車",
    r"$\x$ & co",
    "a\x1b[2J\nb",
]
SHOWN = [*NAMES[:-1], r"a\x1b[2J\nb"]
CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")


def cells(report, name):
    """The rest of the line of text that begins with this name."""
    (line,) = [line for line in str(report).splitlines() if line.startswith(name + "  ")]
    return re.split(r"  +", line)[1:]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.texts = [], [], set()
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, text):
        if self.tags:
            self.texts.add((self.tags[-1], text))


@pytest.fixture(scope="module")
def odd():
    returns = RETURNS.set_axis(NAMES, axis=1)
    mean = pf.Rivals({NAMES[0]: returns.mean(), "_late": returns[50:].mean()})
    subjects = {
        "portfolio": pf.optimize(mean, returns.cov(), risk_aversion=50),
        "frontier": pf.frontier(mean, returns.cov(), points=3),
        "backtest": pf.backtest(returns, lambda window: 0.2, window=30, benchmark=RETURNS.A),
    }
    options = {"risk": returns.cov(), "returns": returns, "title": NAMES[0]}
    return {name: Report(subject, **options) for name, subject in subjects.items()}


def test_figures_are_percentages_with_their_period():
    result = pf.optimize(RETURNS.mean(), RETURNS.cov(), risk_aversion=10)
    report, gains = Report(result, risk=RETURNS.cov(), returns=RETURNS), RETURNS @ result.weights
    assert re.search(r"A month +A year", str(report))
    mean, spread = gains.mean(), gains.std()
    assert cells(report, "Expected return under the model") == [f"{mean:.2%}", f"{12 * mean:.2%}"]
    for name in ("Volatility under the model", "Volatility in the history"):
        assert cells(report, name) == [f"{spread:.2%}", f"{spread * 12**0.5:.2%}"]
    assert cells(report, "A")[0] == f"{result.weights.A:.2%}"


def test_the_worst_case_is_put_in_words():
    risk = pf.CVaR(RETURNS, 0.9)
    result = pf.optimize(risk=risk)
    loss = -(RETURNS @ result.weights).nsmallest(10).mean()
    text = str(Report(result, risk=risk, periods_per_year=12))
    assert f"In the worst 10% of months it loses {loss:.2%} on average" in text
    assert cells(Report(result), "CVaR under the model") == [f"{loss:.2%}"]


def test_a_risk_of_unknown_unit_is_not_shown_as_a_percentage():
    result = pf.evaluate([0.5, 0.5], risk=np.diag([0.04, 0.04]))
    assert cells(Report(result), "Risk under the model") == ["0.02"]


def test_a_backtest_shows_its_benchmark_and_its_drawdowns():
    returns = pd.DataFrame({"A": [0, 0.1, -0.2, -0.5, 2, -0.1]}, RETURNS.index[9:15])
    report = Report(pf.backtest(returns, lambda window: 1, window=1, benchmark=returns.A / 2))
    assert cells(report, "Largest drawdown") == ["60.00%", "32.50%"]
    assert cells(report, "2016-12-31") == ["2017-01-31", "2017-02-28", "60.00%"]
    assert cells(report, "2017-03-31") == ["2017-03-31", "not yet", "10.00%"]
    assert cells(report, "2016, from 2016-11-30") == ["-12.00%", "-5.50%"]


@pytest.mark.parametrize("kind", ["portfolio", "frontier", "backtest"])
def test_names_stay_text_and_the_page_stands_alone(odd, kind):
    text = odd[kind].to_html()
    page = Page(text)
    assert "script" not in page.tags
    assert all(link.startswith("#") for link in page.links)
    assert not re.search(r"https?:|url\((?!#)|@import", text)
    assert not re.search(r"[\x00-\x09\x0b-\x1f]", text + str(odd[kind]))
    for tag in {"portfolio": ["th"], "frontier": ["text"], "backtest": ["th", "text"]}[kind]:
        assert {(tag, name) for name in SHOWN} <= page.texts


def test_axes_name_the_risk_and_its_unit(odd):
    texts = Page(odd["frontier"].to_html()).texts
    assert {("text", "Volatility a month"), ("text", "Expected return a month")} <= texts
    for risk, label in [
        (pf.CVaR(RETURNS, 0.9), "CVaR at 90% a period"),
        (RETURNS.cov(), "Variance a period (squared return)"),
    ]:
        points, ax = pf.frontier(RETURNS.mean(), risk, points=2), Figure().add_subplot()
        assert plot.frontier(points, mean=RETURNS.mean(), risk=risk, ax=ax).get_xlabel() == label
        ax.figure.savefig(io.BytesIO(), format="raw", dpi=20)


def test_wide_letters_keep_the_columns_straight(odd):
    lines = {line[:1]: line for line in str(odd["backtest"]).splitlines()}
    assert len(lines["ト"]) + len(NAMES[2]) == len(lines["_"])


def test_a_notebook_gets_the_same_report_without_the_page(odd, tmp_path):
    odd["portfolio"].save(tmp_path / "a.html")
    fragment = odd["portfolio"]._repr_html_()
    assert fragment in (tmp_path / "a.html").read_text("utf-8")
    assert "<body" not in fragment


def test_bad_input():
    result = pf.optimize(risk=RETURNS.cov())
    for call, cause in [
        (lambda: Report(result.weights), "not Series"),
        (lambda: Report(pf.Frontier([])), "empty"),
        (lambda: Report(result, periods_per_year=-1), "above 0"),
        (lambda: Report(result, returns=RETURNS[["A", "B"]]), "unknown asset 'C'"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
def test_chromium_shows_and_prints_it(odd, tmp_path):
    odd["backtest"].save(tmp_path / "a.html")
    flags = "--headless --no-sandbox --disable-gpu --disable-background-networking --dump-dom"
    files = [f"--user-data-dir={tmp_path / 'profile'}", f"--print-to-pdf={tmp_path / 'a.pdf'}"]
    command = [CHROMIUM, *flags.split(), *files, (tmp_path / "a.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, check=True, timeout=300).stdout.decode()
    assert "<script" not in shown
    assert shown.count("<svg") == 3
    for name in SHOWN:
        assert f"<th>{html.escape(name, quote=False)}</th>" in shown
    assert 1 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "a.pdf").read_bytes())) <= 3


def test_limits_that_bind_shares_of_risk_and_trades():
    covariance = RETURNS.cov()

    def solve(least):
        rules = pf.Constraints(upper={"C": 0.1}, groups={"pair": pf.Group(["A", "B"], least)})
        return pf.optimize(risk=covariance, constraints=rules, trading=pf.Trading({"A": 1}))

    result = solve(0.7)
    report, weights = Report(result, risk=covariance), result.weights
    slope = (solve(0.7001).objective - solve(0.6999).objective) / 0.0002
    assert float(cells(report, "pair")[0]) == pytest.approx(slope, rel=1e-3)
    share = weights.A * (covariance @ weights).A / (weights @ covariance @ weights)
    assert cells(report, "A") == [
        f"{weights.A:.2%}",
        f"{share:.2%}",
        "100.00%",
        f"sell {1 - weights.A:.2%}",
    ]


def test_a_volatility_against_a_benchmark_has_an_annual_figure():
    risk = pf.Relative(pf.Volatility(RETURNS.cov()), pd.Series(0.2, RETURNS.columns))
    result = pf.optimize(risk=risk, constraints=pf.Constraints(upper={"A": 0.1}))
    text = str(Report(result, risk=risk, returns=RETURNS))
    monthly = (RETURNS @ (result.weights - 0.2)).std()
    assert re.search(
        rf"under the model +{100 * monthly:.2f}% +{100 * monthly * 12**0.5:.2f}%", text
    )


@pytest.mark.parametrize("is_soft", [False, True])
def test_a_cap_on_a_variance_is_priced_as_one_on_the_volatility(is_soft):
    risk = pf.Variance(RETURNS.cov())

    def capped(volatility):
        limit = pf.Soft(volatility**2, 1.0) if is_soft else volatility**2
        return pf.optimize(RETURNS.mean(), risk, max_risk=limit)

    price = (capped(0.016 + 1e-6).objective - capped(0.016 - 1e-6).objective) / 2e-6
    shown, _ = cells(Report(capped(0.016), risk=risk), "Greatest volatility")
    assert float(shown) == pytest.approx(price, rel=1e-3)
