"""Where each key of a study file belongs, for the error about one that has slipped elsewhere."""

AT_THE_TOP = dict.fromkeys(
    ["times", "items", "tau", "rho", "easiness", "retention", "groups", "criterion"],
    "it belongs at the top of the file. Move it above the first [heading].",
)
_KEYS_UNDER = {
    "curve": "beta formula eta gradient",
    "variation": "phi half_life floor slope_sd pivot covariance",
    "words": "time_unit item",
    "criterion": "vector matrix scale interval parts",
    "constraints": "min_items max_items linear block_size min_items_if_used max_times min_gap efficiency",
    "robust": "scenarios probabilities ranges",
    "test": "contrast alternative null alpha power",
}
UNDER_A_HEADING = {
    key: f"it belongs under the heading [{heading}]. Move it there."
    for heading, keys in _KEYS_UNDER.items()
    for key in keys.split()
} | {
    "cluster_size": "it belongs under the heading [clusters], as size.",
    "margin": 'it belongs under the heading [test], as null: such as null = "log(1.15)".',
    **dict.fromkeys(
        ["ratio", "allocation", "shares"],
        "each group has its own share. For 2:1, give share = 2 and share = 1.",
    ),
}
#: A table's own keys are never looked up here, so all tables can share it.
ELSEWHERE = AT_THE_TOP | UNDER_A_HEADING
#: The same for a curve or a criterion, where a key may be in its place and only go with another kind.
BESIDE_A_KIND = {
    key: advice
    for key, advice in ELSEWHERE.items()
    if key not in f"{_KEYS_UNDER['curve']} {_KEYS_UNDER['criterion']}".split()
}
