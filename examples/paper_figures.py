"""The paper's three figures, drawn from the solver's answers and not from the closed forms.

    python examples/paper_figures.py

Writes paper_figure_1.png to paper_figure_3.png in the current directory, and seven_visits.png with the best
plan for the paper's main study. The settings are those of Parsamaram, Holling and Schwabe, Optimal Design in
Repeated Testing for Count Data (arXiv:2405.18323). Throughout, a₁ is items × tau × the first mean count.
"""

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq

import rpgcm_cvx as rp

GAINS = np.linspace(-10, 10, 61)
ITEMS = 100
#: The paper's curve for a₁ → ∞. Even after the largest loss in ability, a₂ is still above 10,000.
HUGE = 1e9


def two_visits(a1, gain, rho):
    first = np.log(a1 / ITEMS)
    return rp.Study(rp.Unstructured([first, first + gain]), times=[0, 1], items=ITEMS, tau=1, rho=rho)


def first_weight(a1, gain):
    # Every rho has the same optimum here, and at rho = 1 the criterion is least flat around it.
    return rp.optimal_design(two_visits(a1, gain, rho=1), solver="newton").weights[0]


def critical_rho(a1):
    """The least rho at which a flat line is best estimated from the first and last of three visits."""

    def excess_at_middle(rho):
        line = rp.Polynomial([np.log(a1 / ITEMS), 0])
        study = rp.Study(line, times=[0, 1, 2], items=ITEMS, tau=1, rho=rho)
        certificate = rp.certify(study, [0.5, 0, 0.5])
        return certificate.sensitivity[1] / certificate.threshold[1] - 1

    return brentq(excess_at_middle, 0, 1, xtol=1e-9) if excess_at_middle(0) > 0 else 0.0


def weight_figure(ax):
    for a1, dashes in [(100, "-"), (1, "--"), (0.1, "-."), (HUGE, ":")]:
        label = "a₁ → ∞" if a1 == HUGE else f"a₁ = {a1:g}"
        ax.plot(GAINS, [first_weight(a1, gain) for gain in GAINS], dashes, color="black", label=label)
    # The limit is logistic in half the gain; the paper's formula has the whole gain.
    ax.plot(GAINS, 1 / (1 + np.exp(-GAINS)), "x", color="#d55e00", ms=4, label="a₁ → ∞, the printed formula")
    ax.set(xlabel="Gain in log mean ability", ylabel="Best share of the items at the first of two visits")
    ax.legend(loc="upper left")


def efficiency_figure(ax):
    for rho, dashes in [(0, "-"), (0.9, "--"), (0.99, ":"), (1, "-.")]:
        efficiencies = [rp.efficiency(two_visits(100, gain, rho), [0.5, 0.5]) for gain in GAINS]
        ax.plot(GAINS, efficiencies, dashes, color="black", label=f"ρ = {rho:g}")
    ax.set(xlabel="Gain in log mean ability", ylabel="Efficiency of an equal split over two visits")
    ax.legend(title="a₁ = 100", loc="lower center")


def correlation_figure(ax):
    sizes = np.geomspace(0.5, 120, 30)
    ax.plot(sizes, [critical_rho(a1) for a1 in sizes], color="black")
    ax.text(4, 0.95, "First and last visit suffice")
    ax.text(50, 0.45, "All three visits get items")
    ax.set(xlabel="a₁ (items × τ × mean count)", ylabel="Correlation ρ between visits", ylim=(0, 1.02))


def plan_figure(ax):
    study = rp.Study(rp.Saturation([3, 2, 1]), times=range(7), items=120, tau=1, rho=0.9)
    rp.plot_plan(rp.exact_design(study), ax=ax)


def main():
    """Save the figures, and return their axes by file name."""
    drawn = {}
    for name, draw, height in [
        ("paper_figure_1.png", weight_figure, 4.4),
        ("paper_figure_2.png", efficiency_figure, 4.4),
        ("paper_figure_3.png", correlation_figure, 4.4),
        ("seven_visits.png", plan_figure, 3.2),
    ]:
        figure = Figure((6.4, height), layout="constrained")
        drawn[name] = figure.subplots()
        draw(drawn[name])
        figure.savefig(name, dpi=110)
        print(f"Wrote {name}")
    return drawn


if __name__ == "__main__":
    main()
