"""Where each key of a study file belongs, for the error about one that has slipped elsewhere."""

from rpgcm_cvx.problem.tables import TABLES, keys_of

AT_THE_TOP = dict.fromkeys(
    [*keys_of(TABLES[""]), "groups", "arms", "criterion"],
    "it belongs at the top of the file. Move it above the first [heading].",
)
_OF_A_KIND = {
    "curve": ["beta", "formula", "eta", "gradient", "start", "plateau", "halfway"],
    "criterion": ["vector", "matrix", "scale", "interval", "parts"],
}
_KEYS_UNDER = {
    **{heading: list(keys_of(kind)) for heading, kind in TABLES.items() if heading},
    **_OF_A_KIND,
    "robust": ["scenarios", "probabilities", "ranges"],
}
#: These say too little alone, or stand under several headings.
_TOO_COMMON = {*AT_THE_TOP, "count", "from", "item", "size", "step"}
UNDER_A_HEADING = {
    key: f"it belongs under the heading [{heading}]. Move it there."
    for heading, keys in _KEYS_UNDER.items()
    for key in keys
    if key not in _TOO_COMMON
} | {
    "cluster_size": "it belongs under the heading [clusters], as size.",
    **dict.fromkeys(["recruitment", "enrollment"], "it belongs under the heading [follow_up], as accrual."),
    **dict.fromkeys(
        ["interim", "interims", "looks"],
        "take the looks' inflation factor from rpact or gsDesign. Under the heading [test], give it as "
        "inflation, and the looks as fractions. Their dates come from [follow_up].",
    ),
    "ratio": "a rate ratio belongs to one of the arms. To allocate 2:1, give share = 2 and share = 1.",
    **dict.fromkeys(
        ["allocation", "shares"], "each group has its own share. For 2:1, give share = 2 and share = 1."
    ),
}
#: A table's own keys are never looked up here, so all tables can share it.
ELSEWHERE = AT_THE_TOP | UNDER_A_HEADING
#: The same for a curve or a criterion, where a key may be in its place and only go with another kind.
BESIDE_A_KIND = {
    key: advice
    for key, advice in ELSEWHERE.items()
    if key not in ("end", *_OF_A_KIND["curve"], *_OF_A_KIND["criterion"])
}
