"""The largest inputs accepted. Past these, a refusal is kinder than a hang or an exhausted memory."""

from rpgcm_cvx.spec.errors import InputError

TIMES = 20_000
ITEMS = 1_000_000
PARAMETERS = 100
GROUPS = 100
SCENARIOS = 20_000
CLUSTER_SIZE = 100_000
# rows of a user's own covariance matrix, whose cost grows with their cube
COVARIANCE_TIMES = 200
LINEAR_CONSTRAINTS = 200
# parts of a compound or worst criterion, nested ones included; and floors likewise
AIMS = 50
FORMULA_LENGTH = 2_000
FORMULA_NESTING = 100
# scenarios × groups × times × (parameters + 1)², which the solvers' largest array grows with
PROBLEM_SIZE = 20_000_000
# scenarios × groups × (times + 500) × parameters × operations in the formula, the time to build them
FORMULA_WORK = 3_000_000_000
# numbers in the witnesses of one search; it stops there, unproven, so that the result can be saved
PROOF_SIZE = 3_000_000
STUDY_BYTES = 10_000_000
STUDY_VALUES = 1_000_000
STUDY_KEYS = 300_000
RESULT_BYTES = 100_000_000
# entries of a result file's lists and tables; a packed array of the proof counts as one
RESULT_ENTRIES = 8_000_000
PILOT_BYTES = 50_000_000
PILOT_ROWS = 1_000_000
PILOT_COLUMNS = 25_000
PILOT_CELLS = 5_000_000
PILOT_COUNTS = 2_000_000
# distinct visits × parameters, the size of a fit's gradient
FIT_SIZE = 10_000_000
# persons × times
SIMULATED_VISITS = 2_000_000
SIMULATION_RUNS = 1_000_000
# open tabs of the live page, each of which has a process
PAGE_TABS = 12


def require_within(field: str, amount: int, limit: int, what: str) -> None:
    """Refuse ``amount`` of ``what`` when it is above ``limit``."""
    if amount > limit:
        shown = f"{amount:,}" if amount < 10**15 else "so many"
        raise InputError(field, f"{shown} {what} are more than the limit of {limit:,}. Use fewer.")
