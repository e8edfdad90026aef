"""Variation, clusters, the test and the user's own words, in the text and on the page."""

import html
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure

import rpgcm_cvx as rp
from rpgcm_cvx.planning.wrong_guesses import powers_at
from rpgcm_cvx.views.report import figures, guesses, tried_values
from rpgcm_cvx.views.report.methods import assumption_table, methods_paragraph, scenario_table
from rpgcm_cvx.views.report.page import report_html
from rpgcm_cvx.views.report.size import sizes_of
from rpgcm_cvx.views.text import evaluation_text, result_text
from tests.studies import paper
from tests.views import cases
from tests.views.cases import images, words

TEST = {"alpha": 0.025, "alternative": "less", "power": 0.9}


@cache
def page():
    return report_html(cases.trial(), test=TEST)


def test_the_users_words_replace_ours_everywhere():
    plan = cases.trial()
    labels = " ".join(re.findall(r">([^<]*)</text>", "".join(images(page()))))
    judged = evaluation_text(rp.evaluate(plan.study, plan.criterion, items=plan.items))
    for text in (words(page()), labels, result_text(plan), judged):
        assert not re.search(r"(?i)\b(items?|abilit\w+)\b", text)
        assert "diary day" in text and "(weeks)" in text
    assert "Mean seizures per diary day" in labels and "helps most at week " in judged


def test_the_equal_split_is_sized_for_the_test_and_not_for_the_criterion():
    plan, test = rp.exact_design(paper(items=21), "D"), {"contrast": "speed", "null": 0.9}
    equal, ours = (rp.sample_size(plan.study, items, **test).persons for items in ([3] * 7, plan))
    sentence = f"For a power of 80 % in the test, it would need {equal} persons instead of {ours}."
    assert f"for the same precision. {sentence}" in words(report_html(plan, test=test))


def test_words_stay_text():
    names = {"count": "<b>$x$</b>", "item": "_<i>$\\nosuch$", "time_unit": "\x1b$u$"}
    plan = rp.exact_design(replace(cases.singular().study, words=names), cases.singular().criterion)
    source = report_html(plan)
    assert not re.search("<b>|<i>|\x1b", source + result_text(plan).replace("<b>", "").replace("<i>", ""))
    assert f"> {html.escape(names['item'])}s<" in images(source)[0]


def test_the_methods_paragraph_has_every_term_and_the_size():
    plan = cases.trial()
    text = words(page()).partition("Methods paragraph")[2]
    for phrase in [
        "phi = 1.5 times its mean",
        "a floor of 0.5, with a half-life of 12 weeks",
        "from the first time, with a standard deviation of 0.01 times the mean per week",
        "a variance of 0.02, with a correlation of 0.8 between times",
        "treated is 0 in placebo and 1 only from week 4 on in drug",
        "Clusters leave whole",
        "at least 4 weeks apart",
        rp.sample_size(plan.study, plan, "effect", **TEST).sentence,
    ]:
        assert phrase in text
    remarks = " ".join(assumption_table(plan).remarks)
    assert not re.search("and Poisson|equally correlated|Nobody drops out", remarks)


def test_a_trial_with_one_visit_reads_as_a_negative_binomial_one():
    curve, arms = cases.trial().study.curve, [rp.Group(covariates={"treated": x}) for x in (0, 1)]
    plan = rp.exact_design(rp.Study(curve, times=[1], items=12, tau=0.4, rho=1, groups=arms), rp.Ds("effect"))
    text = methods_paragraph(plan, ["An equal split."], sizes_of(plan, None, 20).sentences())
    assert "negative binomial with dispersion" in text
    assert not re.search("rho|proven|equal split", text)
    assert "negative binomial" not in methods_paragraph(cases.trial(), [])


def test_scenarios_that_differ_in_their_terms():
    own = rp.Variation(phi=2, covariance=np.eye(7) / 10)
    design = rp.optimal_design(rp.Maximin([paper(), paper(variation=own)]), solver="newton")
    assert [row[1] for row in scenario_table(design.study).rows] == [
        "variation.phi = 1, variation.covariance = none",
        "variation.phi = 2, variation.covariance = a 7 × 7 matrix with trace 0.7 and sum 0.7",
    ]
    assert "variation.phi from 1 to 2" in methods_paragraph(design, [])
    assert guesses.wrong_guesses(design)[0][0].name == "variation.phi"


@pytest.mark.filterwarnings("ignore::rpgcm_cvx.RpgcmWarning")
def test_the_power_under_wrong_guesses_is_that_of_the_changed_study():
    plan = cases.trial()
    size = rp.sample_size(plan.study, plan, "effect", **TEST)
    arms = [replace(group, share=x) for group, x in zip(plan.study.groups, size.by_group, strict=True)]
    changed = replace(plan.study, rho=0.5, groups=arms)
    power = rp.power(changed, plan, "effect", persons=size.persons, alpha=0.025, alternative="less")
    assert f"if rho is not 0.9. The lowest power here is {100 * power:.1f} %, at 0.5." in words(page())
    tried = re.findall(r"<figcaption>Efficiency and power if (\S+) is", page())
    assert tried[:2] == ["effect", "level"] and {"variation.half_life", "clusters.tau"} < set(tried)


def test_a_tested_parameter_goes_halfway_to_its_null_and_the_level_halves_the_mean():
    plan = cases.trial()
    sizes = sizes_of(plan, TEST | {"contrast": {"effect": 2}, "null": 2 * np.log(1.2)}, None)
    effect, level, *_ = guesses.wrong_guesses(plan, sizes.margins(plan.study.curve.beta))[0]
    assert np.exp(effect.values[-1]) == pytest.approx(np.sqrt(0.75 * 1.2))
    assert np.exp(level.values[[0, -1]] + 0.5) == pytest.approx([0.5, 2])


def test_a_study_too_large_for_efficiencies_still_shows_its_power(monkeypatch):
    monkeypatch.setattr(guesses, "_BUDGET", 0)
    monkeypatch.setattr(tried_values, "_MOST_PLOTS", 1)
    plan = cases.trial()
    sizes = sizes_of(plan, TEST, None)
    (picture,), _ = figures.guess_pictures(plan, sizes)
    assert picture.caption.startswith("Power if effect is not")
    assert powers_at(sizes.needed, [plan.study]) == pytest.approx(sizes.needed.power)


def test_stated_persons_get_their_power_and_the_size_needed():
    plan = cases.trial()
    sizes = sizes_of(plan, TEST, 240)
    first, second = sizes.sentences()[0], sizes.cautions()[0]
    assert first.startswith("With 240 persons in 60 clusters")
    assert f"90 % takes {rp.sample_size(plan.study, plan, 'effect', **TEST).persons} " in second


def test_a_size_that_does_not_exist_is_explained():
    plan = cases.trial()
    assert "There is no study size" in sizes_of(plan, {"alternative": "greater"}, None).cautions()[0]
    assert "round the design" in sizes_of(plan.approximate, TEST, None).cautions()[0]
    assert sizes_of(plan.approximate, None, None) is None


@pytest.mark.parametrize(
    ("test", "message"),
    [("gain", "Give keywords"), ({"alfa": 0.1}, "'alpha'"), ({"alpha": 0.1}, "no contrast")],
)
def test_a_bad_test_is_refused(test, message):
    with pytest.raises(rp.InputError, match=f"^test: .*{message}"):
        report_html(cases.seven_visits(), test=test)


def test_each_groups_dropout_counts_by_its_share():
    plan, ax = cases.trial(), Figure().subplots()
    rp.plot_plan(plan, ax=ax)
    lost = plan.items * np.array([0, 0.1, 0.2, 0.3, 0.4]) * 2 / 3
    assert [bar.get_height() for bar in ax.containers[1]] == pytest.approx(lost[plan.items > 0])
    assert ax.figure.axes[1].lines[1].get_ydata() == pytest.approx(plan.study.means[1])


def test_labelled_limits_and_contrasts_are_told_by_their_labels():
    limits = rp.Constraints(min_items={6: 3})
    text = methods_paragraph(
        rp.optimal_design(paper(), rp.Contrast({"speed": 2}), limits, solver="newton"), []
    )
    assert "at least (0, 0, 0, 0, 0, 0, 3) items" in text and "speed = 2" in text
