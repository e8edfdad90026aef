"""The paper's study as a file's text, and the means to damage a file."""

from pathlib import Path

from hypothesis import strategies as st

from rpgcm_cvx.files.study.reading import from_tables
from rpgcm_cvx.files.study.syntax import parse_toml

ROOT = Path(__file__).parents[2]
TOP = "times = [0, 1, 2, 3, 4, 5, 6]\nitems = 120\ntau = 1.0\nrho = 0.9\n"
CURVE = '[curve]\nkind = "saturation"\nbeta = [3, 2, 1]\n'
PAPER = TOP + CURVE
SCRAPS = st.binary(max_size=4) | st.text("[]{}\"'“”=,.#\n\\ -0123456789e", max_size=5).map(str.encode)
WORDS = st.sampled_from(["", "kind", "beta", "speed", "mean", "D", "formula", "bayesian", "from", "<="])
VALUES = st.recursive(
    st.floats() | st.integers(-3, 9) | st.booleans() | WORDS | st.sampled_from([10**400, 1e308, 5e-324]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=4,
)


def places(tree):
    """Every list or table in ``tree``, with each of its keys."""
    for key in list(tree) if isinstance(tree, dict) else range(len(tree)):
        yield tree, key
        if isinstance(tree[key], dict | list):
            yield from places(tree[key])


def read(text):
    return from_tables(parse_toml(text))
