"""The tables of Parpas, Rustem, Wieland and Zakovic (2006) beside ours, and their five figures."""

from collections.abc import Iterable

import matplotlib.pyplot as plt

import seawall as sw
from seawall import plot

SCALES = 0.5, 1.0, 1.5
PAPER_MINIMAX, PAPER_MEAN = (5.217, 1.873), (1.857, 1.930)


def compare(label: str, paper: Iterable[float], ours: Iterable[float], digits: int = 3) -> None:
    left, right = ("".join(f"{value:9.{digits}f}" for value in side) for side in (paper, ours))
    print(f"  {label:<38}{left:<27}  |{right}")


model = sw.policy.InflationModel.estimated("euro_area")
minimax, mean = model.minimax_rule(), model.mean_variance_rule()
table = model.cross_evaluate(
    {"minimax": minimax.x, "mean": mean.x, "paper's minimax": PAPER_MINIMAX}, scales=SCALES
)

print("Losses are for shocks of 0.5, 1 and 1.5 times the estimated size.\n")
print(f"{'Table 2: minimax':<44}{'the paper':<25}|    Seawall")
compare("rule", PAPER_MINIMAX, minimax.x)
compare("worst case", (10.943, 43.772, 101.252), table.worst_case[0])
compare("worst case of the paper's rule", (10.943, 43.772, 101.252), table.worst_case[2])
compare("maximisers", [2], [len(minimax.worst_cases)], digits=0)
print("Table 3: expected loss")
compare("rule", PAPER_MEAN, mean.x)
compare("mean", (4.013, 16.053, 36.119), table.expected_loss[1])
print("Table 4: cross-evaluation")
compare("mean of the minimax rule", (6.583, 26.334, 72.638), table.expected_loss[0])
compare("mean of the paper's minimax rule", (6.583, 26.334, 72.638), table.expected_loss[2])
compare("worst case of the mean rule", (12.564, 66.543, 129.733), table.worst_case[1])

print("\nThe four economies of Table 1: rule, mean and worst case")
for economy in ("euro_area", "us_oecd", "us_cbo", "us_cbo_1960"):
    both = sw.policy.InflationModel.estimated(economy).cross_evaluate()
    for i, name in enumerate(both.names):
        figures = *both.rules[i], both.expected_loss[i, 0], both.worst_case[i, 0]
        print(f"  {economy:<13}{name:<8}" + "".join(f"{figure:9.3f}" for figure in figures))

figure, axes = plt.subplots(2, 3, figsize=(15, 8), layout="constrained")
# Of the worst cases, take the one against which a tailored rule gains the most.
tempting = min(minimax.worst_cases, key=lambda path: model.best_reply(path, start=minimax.x).fun)
reply = model.best_reply(tempting, start=minimax.x).x
rival = model.worst_case(reply).shocks[0]
plot.policy_paths(model, reply, shocks=[tempting, rival], ax=axes[0, 0])
axes[0, 0].set_title("A rule tuned to worst case 1 alone")
plot.policy_paths(model, minimax.x, ax=axes[0, 1]).set_title("The minimax rule")
plot.policy_paths(model, minimax.x, "inflation", ax=axes[0, 2]).set_title("The minimax rule")
threshold = model.h_infinity_threshold(minimax.x)
for gamma, ax in zip((1, 1.9, 3), axes[1], strict=True):
    plot.policy_paths(model, minimax.x, "inflation", gamma=gamma, ax=ax)
    ax.set_title(f"H-infinity form, gamma = {gamma} (threshold {threshold:.3f})")
figure.savefig("inflation_targeting.png")
