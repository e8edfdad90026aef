"""A reader who has only a protocol's text, and computes the size from it without this package."""

import math
import re
from statistics import NormalDist

import numpy as np

NUMBER = r"-?\d+(?:\.\d+)?"
#: Lengths of follow-up that stand for their distribution.
_LENGTHS = 4_000


def numbers(text):
    return [float(x) for x in re.findall(NUMBER, text)]


class Reader:
    def __init__(self, text):
        self.text = text

    def find(self, pattern, default=None):
        found = re.search(pattern.replace("#", f"({NUMBER})"), self.text)
        assert found or default is not None, pattern
        return found.groups() if found else default

    def number(self, pattern, default=None):
        return float(self.find(pattern, None if default is None else [default])[0])

    def shares(self):
        if found := re.search(r"allocated equally to (.*?)\.", self.text):
            return np.ones(len(re.split(", | and ", found[1])))
        return np.array(numbers(self.find(r"in the ratio ([\d:]+)", ["1"])[0]))

    def schedule(self):
        """The times, what is counted at each, and whether that is time at risk."""
        (plan,) = self.find(r"are counted (.*?)\. ")
        if plan.startswith("over"):
            return np.zeros(1), np.array(numbers(plan)), True
        listed = numbers(plan.partition(":")[2])
        if " periods: " in plan:
            start, end = np.reshape(listed, (-1, 2)).T
            return (start + end) / 2, end - start, True
        if "at each of" in plan:
            return np.array(listed[1:]), np.full(len(listed) - 1, listed[0]), False
        return np.array(listed[1::2]), np.array(listed[::2]), False

    def curve(self, times, groups):
        """Each group's design matrix, β, and the contrast."""
        one, mean = np.ones(len(times)), self.number(r"a mean of # ")
        if "log-linear trend" in self.text:
            first, last_mean, last = map(float, self.find(r"at \w+ # to # at \w+ #"))
            later, earlier = map(float, self.find(r"\(\w+ # against \w+ #\)"))
            slope = math.log(last_mean / mean) / (last - first)
            return [np.c_[one, times - first]], [math.log(mean), slope], [0, later - earlier]
        if "The log mean" in self.text:
            terms = self.find(r"The log mean per \w+ is (.*?)\. ")[0].split(" + ")
            beta = [self.number(rf"\b{term.split('*')[0]} = #") for term in terms]
            columns = [[self.covariate(term, x, len(times)) for term in terms] for x in range(groups)]
            tested = self.find(r"\((\w+)\)\. ")[0]
            return np.transpose(columns, (0, 2, 1)), beta, [term.startswith(tested) for term in terms]
        on = 1.0 * (times >= self.number(r"from \w+ # on, after an untreated baseline", "-inf"))
        common = [on] if "common to all arms is estimated too; none was assumed" in self.text else []
        ratio = self.number(r"The rate ratio against \w+ is # ")
        designs = [np.column_stack([one, *common, arm * on]) for arm in (0, 1)]
        return designs, [math.log(mean), *[0] * len(common), math.log(ratio)], [0] * (1 + len(common)) + [1]

    def covariate(self, term, group, periods):
        if "*" not in term:
            return np.ones(periods)
        (course,) = self.find(rf"(?:Here|;) {term.split('*')[1]} is (.*?)[;.]")
        courses = re.findall(r"1 only (in|from) period (\d+)", course)
        how, period = courses[group if len(courses) > 1 else 0]
        number = np.arange(1, periods + 1)
        return 1.0 * (number >= int(period) if how == "from" else number == int(period))

    def covariance(self, times):
        """Of a person's rates, and with its cluster's size that of a cluster's mean."""
        lag, size = np.abs(times[:, None] - times), self.number(r"clusters of #", 1)
        rho, floor = self.number("rho = #", 1), self.number("a floor of #", 0)
        fading = floor + (rho - floor) * 2 ** (-lag / self.number("half-life of #", "inf"))
        shared, lasting = map(float, self.find("a variance of #, with a correlation of #", [0, 0]))
        return self.number("tau = #") * np.where(lag, fading, 1) + size * shared * np.where(
            lag, lasting, 1
        ), size

    def exposures(self, times, amounts, at_risk):
        """Pairs of a share of the persons and what is counted of them."""
        dropout, per = map(float, self.find("dropout of # % within #", [0, 1]))
        hazard = -math.log(1 - dropout / 100) / per
        if not at_risk:
            present = np.exp(-hazard * (times - times[0]))
            return zip(-np.diff(present, append=0), np.tri(len(times)) * amounts, strict=True)
        if not hazard:
            return [(1, amounts)]
        accrual, end = map(float, self.find(r"enter evenly over # \w+, and all follow-up ends #"))
        edges = np.linspace(0, amounts[0], _LENGTHS + 1)
        present = np.exp(-hazard * edges) * np.clip((end - edges) / accrual, 0, 1)
        lengths = np.append((edges[1:] + edges[:-1]) / 2, edges[-1])
        return zip(-np.diff(present, append=0), lengths[:, None], strict=True)

    def persons(self):
        """By the large-sample formula, in whole groups and clusters."""
        shares, (times, amounts, at_risk) = self.shares() / self.shares().sum(), self.schedule()
        (designs, beta, contrast), (factors, size) = self.curve(times, len(shares)), self.covariance(times)
        information = 0
        for share, design in zip(shares, designs, strict=True):
            for part, exposure in self.exposures(times, amounts, at_risk):
                seen = exposure > 0
                mean = (exposure * np.exp(design @ beta))[seen]
                variance = np.diag(1 / mean) + factors[np.ix_(seen, seen)]
                information += share * part * design[seen].T @ np.linalg.solve(variance, design[seen])
        contrast = np.array(contrast, float)
        gap = contrast @ beta - math.log(self.number("is below #", 1))
        tail = self.number("α = #") / (2 if "two-sided" in self.text else 1)
        z = NormalDist().inv_cdf(1 - tail) + NormalDist().inv_cdf(
            self.number("found for a power of # %") / 100
        )
        total = contrast @ np.linalg.solve(information, contrast) * (z / gap) ** 2
        total *= self.number("multiplied by #", 1)
        return sum(size * math.ceil(share * total / size) for share in shares)
