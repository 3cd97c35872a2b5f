"""How portfolios built from estimates really perform, after Zhu (2008).

Histories of 100 months are simulated from known moments: the thesis's Table 2.1, and its Table 3.1,
which it takes from Best and Grauer. Each strategy builds a frontier from each history, and the
true moments score it. The thesis uses 100 histories and 10,000 samples of the mean; fewer keep this
quick. Saves estimation_risk.png and estimation_risk_composition.png.
"""

from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from seawall import plot
from seawall import portfolio as pf

PERIODS, HISTORIES, SAMPLES = 100, 8, 1_000
RISK_AVERSIONS = [1000, 100, 30, 10, 3, 1, 0]

# In hundredths: the means, and then the lower triangle of the covariance.
TABLES = {
    "Table 2.1": """
         1.0160  0.4746  0.4756  0.4734  0.4742 -0.0500 -0.1120  0.0360

         0.0980
         0.0659  0.1549
         0.0714  0.0911  0.2738
         0.0105  0.0058 -0.0062  0.0097
         0.0058  0.0379 -0.0116  0.0082  0.0461
        -0.0236 -0.0260  0.0083 -0.0215 -0.0315  0.2691
        -0.0164  0.0079  0.0059 -0.0003  0.0076 -0.0080  0.0925
         0.0004 -0.0248  0.0077 -0.0026 -0.0304  0.0159 -0.0095  0.0245""",
    "Table 3.1": """
        1.0720 1.7618 1.8270 1.0761 1.9845 1.4452 0.9910 1.6353 1.3755 1.8315

        0.2516
        0.0766 1.3743
        0.1104 0.2847 1.3996
        0.1314 0.0930 0.1027 0.1928
        0.0157 0.5610 0.4725 0.0451 1.5981
        0.0554 0.3457 0.2769 0.0898 0.3490 0.4787
        0.0937 0.0253 0.0759 0.1010 0.0714 0.0643 0.1664
        0.1646 0.1757 0.3200 0.1641 0.4721 0.2669 0.1020 0.9013
        0.0509 0.1810 0.3275 0.0993 0.2978 0.1783 0.0635 0.1534 0.5731
        0.1515 0.3445 0.3627 0.0966 0.4740 0.2651 0.0611 0.3596 0.2154 1.4041""",
}


def moments(table: str) -> tuple[dict[str, float], Any]:
    mean, triangle = (np.array(part.split(), float) / 100 for part in table.split("\n\n"))
    lower = np.zeros((len(mean), len(mean)))
    lower[np.tril_indices(len(mean))] = triangle
    return {f"asset {j}": m for j, m in enumerate(mean, 1)}, lower + np.tril(lower, -1).T


def nominal(estimate: pf.Estimate, rng: np.random.Generator) -> pf.Frontier[Any]:
    return pf.frontier(estimate.mean, estimate.covariance, risk_aversions=RISK_AVERSIONS)


def min_max(estimate: pf.Estimate, rng: np.random.Generator) -> pf.Frontier[Any]:
    box = pf.MeanBox.from_samples(pf.sample_means(estimate, SAMPLES, method="chi", seed=rng))
    return pf.frontier(box, estimate.covariance, risk_aversions=RISK_AVERSIONS)


def cvar_robust(estimate: pf.Estimate, rng: np.random.Generator, beta: float) -> pf.Frontier[Any]:
    tail = pf.MeanTail(pf.sample_means(estimate, SAMPLES, method="chi", seed=rng), beta)
    return pf.frontier(tail, estimate.covariance, risk_aversions=RISK_AVERSIONS)


def variance_based(estimate: pf.Estimate, rng: np.random.Generator) -> pf.Frontier[Any]:
    return pf.variance_frontier(estimate.covariance, points=len(RISK_AVERSIONS))


CVAR_ROBUST = {f"CVaR {beta:.0%}": partial(cvar_robust, beta=beta) for beta in (0.9, 0.6, 0.3)}
RIVAL_METHODS = {"nominal": nominal, "min-max": min_max, "variance-based": variance_based}


def compare_actual_frontiers() -> None:
    figure, axes = plt.subplots(
        2, 2, figsize=(13, 8), sharex="row", sharey="row", layout="constrained"
    )
    for (title, table), row in zip(TABLES.items(), axes, strict=True):
        mean, covariance = moments(table)
        studies = pf.actual_frontiers(
            mean,
            covariance,
            RIVAL_METHODS | CVAR_ROBUST,
            periods=PERIODS,
            repeats=HISTORIES,
            seed=0,
        )
        print(f"\n{title}: the last portfolio of each frontier, over {HISTORIES} histories")
        print(f"{'':16}{'true return':>12}{'spread':>9}{'assets held':>13}")
        for name, study in studies.items():
            gain, spread = study.average_returns[-1], study.return_spread[-1]
            print(f"{name:16}{gain:12.3%}{spread:9.3%}{study.assets_held[-1]:13.1f}")
        truth = pf.frontier(mean, covariance, points=30)
        for names, ax in zip((RIVAL_METHODS, CVAR_ROBUST), row, strict=True):
            plot.actual_frontiers({name: studies[name] for name in names}, truth=truth, ax=ax)
            ax.set_title(title)
    figure.savefig("estimation_risk.png")


def compare_compositions() -> None:
    """At its bold end the min-max frontier holds one asset, and a high beta holds many."""
    estimate = pf.Estimate(*moments(TABLES["Table 2.1"]), PERIODS)
    figure, axes = plt.subplots(2, 2, figsize=(11, 7), layout="constrained")
    for (name, strategy), ax in zip(
        ({"min-max": min_max} | CVAR_ROBUST).items(), axes.flat, strict=True
    ):
        plot.composition(strategy(estimate, np.random.default_rng(0)), ax=ax)
        ax.set(title=name, xlabel="Worst-case return")
    figure.savefig("estimation_risk_composition.png")


if __name__ == "__main__":
    compare_actual_frontiers()
    compare_compositions()
