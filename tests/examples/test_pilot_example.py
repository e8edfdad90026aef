import runpy
from pathlib import Path

import rpgcm_cvx as rp


def test_from_pilot_data_to_a_study_size(capsys):
    names = runpy.run_path(Path(__file__).parents[2] / "examples" / "pilot_to_study_size.py")
    study, plan, persons = names["study"], names["plan"], names["persons"]
    assert names["fit"].converged and plan.certificate.optimal
    assert (
        rp.power(study, plan, "effect", persons=persons - 1)
        < 0.8
        <= rp.power(study, plan, "effect", persons=persons)
    )
    assert persons < rp.persons_needed(study, [4] * 7, "effect")
    assert "Proven cheapest" in capsys.readouterr().out
