"""From a pilot's table to the number of persons for a two-arm memory trial.

pilot.csv is simulated: 40 persons in two arms, with 4 word lists at each of 5 visits and some dropout.
"""

from pathlib import Path

import rpgcm_cvx as rp

# The effect grows over the weeks. The step keeps a change in both arms from passing for it.
fit = rp.fit(
    Path(__file__).with_name("pilot.csv"),
    "plateau",
    arm="arm",
    treatment_grows=True,
    treatment_step=True,
    variation="auto",
)
print(fit, end="\n\n")

# The trial may test every week, gives 28 lists a person, and expects to lose a fifth of the persons.
trial = {"times": range(7), "items": 28, "retention": [1, 0.97, 0.94, 0.9, 0.87, 0.83, 0.8]}
study = fit.study(**trial)
plan = rp.exact_design(study, rp.Ds(["effect"]))
print(plan, end="\n\n")

persons = rp.persons_needed(study, plan, "effect", power=0.8)
print(
    f"Power 0.8 takes {persons} persons; an equal split takes {rp.persons_needed(study, [4] * 7, 'effect')}."
)

# A pilot's variances are too low more often than not.
assured = fit.study(**trial, assurance=0.8)
print(f"At 80 % assurance it takes {rp.persons_needed(assured, plan, 'effect')}.")

# The effect is only an estimate, and a small pilot leaves much doubt about it.
uncertain = fit.study(**trial, scenarios=100, seed=1)
print(
    "Over the pilot's uncertainty, their mean power is "
    f"{rp.power(uncertain, plan, 'effect', persons=persons):.2f}."
)

print(rp.simulated_power(study, plan, "effect", persons=persons, runs=200, seed=1), end="\n\n")
print(rp.cheapest_study(study, "effect", person_cost=50, item_cost=0.5))
