"""What the reader's tests share: one made-up pilot, and following a message's advice."""

import io
import re
import shlex
import zipfile
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import typer

import rpgcm_cvx as rp
from rpgcm_cvx.cli import app, wording
from rpgcm_cvx.tables.formats import isolation, recognise

TABLES, SAMPLES = (Path(__file__).parent / name for name in ("tables", "samples"))
PERSONS = 30
FIT = typer.main.get_command(app).commands["fit"]


def draw_counts(seed, persons=PERSONS, means=(10, 12, 14, 16, 18)):
    rng = np.random.default_rng(seed)
    return rng.poisson(rng.gamma(6, 1 / 6, (persons, 1)) * np.array(means))


COUNTS = draw_counts(1)
AGES = np.random.default_rng(2).integers(20, 40, PERSONS)


def wide(names, **others):
    visits = dict(zip(names.split(","), COUNTS.T, strict=False))
    return pd.DataFrame({"person": range(PERSONS), **visits, **others})


def long(times, counts=COUNTS):
    """``times`` are the same for all persons, or a row for each."""
    times = np.broadcast_to(np.array(times, object), (len(counts), np.shape(times)[-1]))
    persons = np.arange(len(counts)).repeat(times.shape[1])
    cells = {"person": persons, "time": times.ravel(), "count": counts[:, : times.shape[1]].ravel()}
    return pd.DataFrame(cells).infer_objects()


def assert_fit_at(fit, times, counts=COUNTS):
    """That it is the fit of a clean long table with these times."""
    clean = rp.fit(long(times, counts), "linear", date_order="none")
    assert fit.persons == clean.persons
    for name in ("beta", "robust_se", "tau", "rho"):
        np.testing.assert_allclose(getattr(fit, name), getattr(clean, name), rtol=1e-6, atol=1e-9)


def zipped(entries):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, part in entries.items():
            archive.writestr(name, part)
    return content.getvalue()


def edited(path, part, old, new):
    with zipfile.ZipFile(path) as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}
    assert old in entries[part]
    return zipped({**entries, part: entries[part].replace(old, new, 1)})


def as_flags(message):
    """A message as ``rpgcm-cvx fit`` words it in a POSIX shell."""
    wording.use_flags_of(FIT.params)
    with mock.patch.object(wording, "_ON_WINDOWS", False):
        return wording.for_the_command(message)


@contextmanager
def stops(pattern):
    """``pytest.raises``, for the message that the command shows."""
    with pytest.raises(rp.InputError) as caught:
        yield
    assert re.search(pattern, shown := as_flags(f"{caught.value.field}: " + caught.value.problem)), shown


@contextmanager
def warns(pattern):
    """``pytest.warns``, for the message that the command shows."""
    with pytest.warns(rp.RpgcmWarning) as caught:
        yield
    shown = [as_flags(each.message.args[0]) for each in caught]
    assert any(re.search(pattern, each) for each in shown), shown


def advised_flags(message):
    """Each set of flags that a message offers."""
    offers = re.findall(r"""(?:--[a-z-]+ (?:'[^']*'|"'"|\S)+ ?)+""", message)
    return [shlex.split(offer.rstrip(" .,;")) for offer in offers]


@pytest.fixture
def in_process(monkeypatch):
    """Sound files need no process of their own, which takes a second to start."""
    monkeypatch.setattr(recognise, "isolated", lambda kind, _, __, *call: _read_here(kind, *call))


def _read_here(kind, read, *arguments):
    if isinstance(answer := isolation.answer_of(kind, read, arguments), rp.InputError):
        raise answer
    return answer
