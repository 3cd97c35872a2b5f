"""The profits of minimax and delta hedging on synthetic paths, as given in docs/hedging.md."""

from seawall import hedging as hg

BANDS = {f"band {band}": hg.Delta(band) for band in (0.01, 0.02, 0.05)}
DAILY = {variant: hg.Minimax(variant) for variant in ("A", "B", "B*", "C", "D")}
WEEKLY = {
    "C": hg.Minimax("C"),
    "two-period": hg.Minimax("C", periods=2),
    "variable": hg.Minimax("C", trigger=0.1),
}


def study(volatility: float, every: int, strategies: dict[str, hg.Minimax]) -> hg.Backtest:
    paths = hg.simulate_paths(1000, volatility, days=190, paths=2000, drift=0.1, seed=1)
    terms = {"strike": 1000, "volatility": volatility, "rate": 0.1, "costs": 0.01, "size": 100}
    return hg.backtest(paths, {"delta": hg.Delta(), **BANDS, **strategies}, every=every, **terms)


def print_table(title: str, columns: dict[str, dict[str, hg.Performance]]) -> None:
    print(f"\n| {title} | " + " | ".join(columns) + " |\n|---|" + "---|" * len(columns))
    for name in next(iter(columns.values())):
        cells = (f"{c[name].gain:z.2f} / {c[name].spread:.2f}" for c in columns.values())
        print(f"| {name} | " + " | ".join(cells) + " |")
    print(
        "| delta's costs | "
        + " | ".join(f"{c['delta'].trading_cost:.2f}" for c in columns.values())
        + " |"
    )
    cells = [cell for column in columns.values() for cell in column.values()]
    errors = max(c.gain_error for c in cells), max(c.spread_error for c in cells)
    print(
        "\nStandard errors are at most {:.2f} for a gain and {:.2f} for a spread.".format(*errors)
    )


def main() -> None:
    daily = {sigma: study(sigma, 1, DAILY) for sigma in (0.2, 0.4, 0.6)}
    weekly = {sigma: study(sigma, 5, WEEKLY) for sigma in daily}
    for title, results in (("Daily", daily), ("Weekly", weekly)):
        print_table(title, {f"volatility {s}": result.summary() for s, result in results.items()})
    groups = {group: daily[0.2].summary(group=group) for group in range(1, 6)}
    print_table(
        "Daily, 0.2", {f"group {g} ({s['delta'].paths} paths)": s for g, s in groups.items()}
    )


if __name__ == "__main__":
    main()
