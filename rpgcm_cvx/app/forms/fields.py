"""The fields that every study has, with their lines of help."""

from rpgcm_cvx.app.forms import typed
from rpgcm_cvx.app.forms.form import Field, Slider

_SHARE = Slider(0, 1, 0.01)

WORDS = [
    Field("words.count", "What is counted", "In the plural, such as seizures.", str.strip),
    Field("words.item", "What one item is", "What you spread out, such as a word list.", str.strip),
    Field("words.items", "Its plural", "Only if it is irregular.", str.strip),
    Field("words.time_unit", "The unit of time", "That of the visits, such as weeks.", str.strip),
]
EASINESS = Field(
    "easiness",
    "Easiness of the items",
    "A factor on the expected counts: one number, or one for each visit.",
    typed.number_or_numbers,
    placeholder="1",
    look="long",
)

TAU = Field(
    "tau",
    "How much persons differ (τ)",
    "The variance of their true rates, relative to the mean: at 0.25 the SD is half the mean. This is "
    "the dispersion of a negative binomial.",
    required=True,
    slider=Slider(0),
)
RHO = Field(
    "rho",
    "How stable a person is (ρ)",
    "The correlation of true rates between visits. It is higher than a retest correlation of counts.",
    required=True,
    slider=_SHARE,
)
VARIATION = [
    Field(
        "variation.phi",
        "Noise of a count (φ)",
        "Its variance over its mean, for one person at one visit. Timed tests are often below 1.",
        placeholder="1",
    ),
    Field(
        "variation.half_life",
        "Half-life of the correlation",
        "The time in which it fades halfway from ρ to its floor.",
        placeholder="no fading",
    ),
    Field("variation.floor", "Floor of the correlation", "That of visits far apart.", placeholder="0"),
    Field(
        "variation.slope_sd",
        "SD of persons' own slopes",
        "As a share of the mean, for each unit of time.",
        placeholder="0",
    ),
    Field("variation.pivot", "Where their lines fan out", "A time.", placeholder="first visit"),
]
CLUSTERS = [
    Field("clusters.size", "Persons in a cluster", "Such as a class or a site.", placeholder="no clusters"),
    Field("clusters.tau", "How much clusters differ", "As τ, for the factor that a cluster shares."),
    Field("clusters.rho", "How stable a cluster is", "As ρ, for that factor.", placeholder="1"),
]

TIMES = Field(
    "times",
    "Possible visits",
    "Their times, as in 0, 1, 4, or as in 0 to 12 by 2. The plan may leave some out.",
    typed.times,
    required=True,
    look="long",
)
ITEMS = Field(
    "items",
    "Items for each person",
    "Over all visits together: tasks, lists, scans or diary weeks.",
    required=True,
    slider=Slider(1, None, 1),
)
LIMITS = [
    Field(
        "constraints.max_items",
        "Most items at a visit",
        "One number, or one for each visit.",
        typed.number_or_numbers,
        placeholder="no limit",
    ),
    Field("constraints.max_times", "Most visits", "The plan picks the best ones.", placeholder="no limit"),
]
RARER_LIMITS = [
    Field(
        "constraints.min_items",
        "Least items at every visit",
        "One number, or one for each visit.",
        typed.number_or_numbers,
        placeholder="0",
    ),
    Field(
        "constraints.min_items_if_used",
        "Least items worth a visit",
        "A visit gets none, or at least so many.",
        placeholder="1",
    ),
    Field("constraints.block_size", "Items in a block", "They come in multiples of this.", placeholder="1"),
    Field("constraints.min_gap", "Least time between visits", "Of those that get items.", placeholder="0"),
]

DROPOUT = Field(
    "dropout",
    "Dropout by the last visit",
    "The share who leave, at a steady rate: 0.2 or 20 %.",
    default="0",
    slider=Slider(0, 0.9, 0.01),
    look="long",
)
RETENTION = Field(
    "retention",
    "Share still present at each visit",
    "In place of a steady rate, as in 1, 0.9, 0.85.",
    typed.numbers,
    look="long",
)

ALTERNATIVE = Field(
    "test.alternative",
    "What is to be shown",
    "Non-inferiority is one-sided, against a margin.",
    default="two-sided",
    choices={
        "two-sided": "A difference, either way",
        "greater": "That it is above a value",
        "less": "That it is below a value",
        "equivalence": "That it lies between two values",
    },
)
POWER = Field("test.power", "Power wanted", "The chance to find the effect.", placeholder="0.8")
ALPHA = Field("test.alpha", "Level of the test (α)", "The chance of a false finding.", placeholder="0.05")
PERSONS = Field("persons", "Persons you can recruit", "To see their power.", placeholder="as needed")

TIME_LIMIT = Field(
    "time_limit", "Seconds for a search", "It then stops with its best plan and a bound.", placeholder="60"
)
TOLERANCE = Field(
    "tolerance",
    "Good enough within",
    "Stop once no plan can be better by more than this share, such as 0.1 %.",
    placeholder="the very best",
)
KEPT = Field(
    "kept",
    "Kept from the file",
    "What the page has no field for, as it stands in a study file. It counts for the plan and is saved "
    "with it. You may change or delete it.",
    str,
    look="area",
)

#: Those whose name is the path of their key, and whose value is the key's.
PLAIN = [*WORDS, EASINESS, TAU, RHO, *VARIATION, *CLUSTERS, ITEMS, *LIMITS, *RARER_LIMITS, RETENTION]
