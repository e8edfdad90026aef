"""One data set in random layouts, namings and formats."""

import datetime
import random
import warnings
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import rdata

import rpgcm_cvx as rp
from tests.tables.cases import draw_counts, long

WEEKS = [0, 2, 4, 6]
PERSONS = 16
COUNTS = draw_counts(3, PERSONS, (10, 12, 14, 16)).astype(float)
COUNTS[[2, 5, 11], [3, 1, 2]] = np.nan
with warnings.catch_warnings(action="ignore", category=rp.RpgcmWarning):
    CLEAN = rp.fit(long(WEEKS, COUNTS).dropna(), "linear")
START = datetime.date(2024, 1, 2)


def labels(rng, options):
    """A label for each visit."""
    pattern = rng.choice(
        ["week_{}", "Week {}", "w{}", "{}w", "{} weeks", "wk{}", "week_{}_arm_1", "t{}", "{}"]
    )
    texts = [pattern.format(week) for week in WEEKS]
    if rng.random() < 0.2:
        texts = ["0w", "14d", "4w", "42d"]
        options |= rng.choice([{}, {"time_unit": "weeks"}, {"time_unit": "weeks"}])
    if rng.random() < 0.5:
        texts[0] = rng.choice(["Baseline", "bl", "BL", "base", "pre", "baseline_arm_1", "start", "screening"])
    if rng.random() < 0.2:
        texts[-1] = rng.choice(["post", "final", "followup", "end", "fu"])
        options |= rng.choice([{}, {"labels": {texts[-1]: WEEKS[-1]}}])
    return texts


def dates(rng, options):
    """A row of dates for each person."""
    spelling = rng.choice(
        ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y%m%d", "%d %b %Y", "serial", None]
    )
    options |= rng.choice([{}, *[{"time_unit": "weeks"}] * 4])
    stagger = rng.choice([0, 1, 5])

    def spelt(date):
        if spelling == "serial":
            return (date - datetime.date(1899, 12, 30)).days
        return f"{date:{spelling}}" if spelling else date

    days = np.add.outer(stagger * np.arange(PERSONS), 7 * np.array(WEEKS)).tolist()
    return [[spelt(START + datetime.timedelta(day)) for day in own] for own in days]


def long_table(rng, options):
    times = rng.choice([lambda *_: WEEKS, labels, dates])(rng, options)
    table = long(times, COUNTS).sample(frac=1, random_state=rng.randrange(99))
    if rng.random() < 0.5:
        options |= {"time": "visit", "count": "Words"}
        table = table.rename(columns={"time": "Visit", "count": "words"})
    return table


def wide_table(rng, options):
    stem = rng.choice(["words", "y", "hvlt", "count", "cesd10", ""])
    joiner = rng.choice("_ .")
    names = [f"{stem}{joiner}{text}" if stem else text for text in labels(rng, options)]
    if stem and rng.random() < 0.15:
        names[0] = stem
    table = pd.DataFrame(COUNTS, columns=names)
    if rng.random() < 0.4:
        summary = rng.choice([table.sum(axis=1), table.mean(axis=1).round(), table.iloc[:, 1:].sum(axis=1)])
        numbered = names[1].replace("14", "2").replace("2", rng.choice(["8", "26", "99"]))
        table[rng.choice([numbered, f"{stem}_total", "Sum", f"{stem}_all"])] = summary
    if rng.random() < 0.2:
        table = table.assign(**{f"site{site}": np.arange(PERSONS) % 3 == site for site in range(3)}) * 1
    if rng.random() < 0.2:
        table = table.assign(**{f"q{item}": rng.choices(range(1, 6), k=PERSONS) for item in (1, 2, 3)})
    if stem and rng.random() < 0.3:
        options["count"] = stem
    return table.assign(person=range(PERSONS)) if rng.random() < 0.8 else table


def write_text(table, path, rng):
    separator = rng.choice(",;\t")
    text = table.to_csv(
        sep=separator, index=False, na_rep=rng.choice(["", "NA", "."]), quoting=rng.choice([0, 1])
    )
    path.write_text(
        rng.choice(["", "", "Pilot 2024\n\n"]) + text, rng.choice(["utf-8", "utf-8-sig", "utf-16"])
    )


def write_ods(table, path, rng):
    def cell(value):
        if isinstance(value, datetime.date):
            return f'<table:table-cell office:value-type="date" office:date-value="{value}"/>'
        if isinstance(value, str):
            text = f"<text:p>{escape(value)}</text:p>"
            return f'<table:table-cell office:value-type="string">{text}</table:table-cell>'
        return (
            "<table:table-cell/>"
            if value != value
            else f'<table:table-cell office:value-type="float" office:value="{value}"/>'
        )

    rows = [table.columns, *table.itertuples(index=False)]
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:spreadsheet><table:table table:name="a">{body}</table:table></office:spreadsheet>',
        )


def write_statistical(table, path, rng):
    table = table.rename(columns=lambda name: name.replace(" ", "_").replace(".", "_"))
    if not all(name[0].isalpha() for name in table):
        return write_text(table, path, rng)
    write, settings = rng.choice([pyreadstat.write_sav, pyreadstat.write_dta, pyreadstat.write_xport]), {}
    time = next((name for name in ("time", "Visit") if name in table), None)
    if time and isinstance(table[time].iloc[0], str) and write is not pyreadstat.write_xport:
        levels = sorted(set(table[time]))
        table[time] = table[time].map(levels.index) + 1
        settings["variable_value_labels"] = {time: dict(enumerate(levels, 1))}
    return write(table, path, **settings)


def write_r(table, path, rng):
    plain = {
        name: np.array(column.astype(str).tolist())
        if column.dtype.kind not in "if"
        else column.to_numpy(float)
        for name, column in table.items()
    }
    frame = pd.DataFrame(plain).astype({name: "category" for name in plain if plain[name].dtype.kind == "U"})
    if rng.random() < 0.5:
        rdata.write_rds(path, frame)
    else:
        rdata.write_rda(path, {"pilot": frame}, compression="xz")


def write_xlsx(table, path, rng):
    table.to_excel(path, index=False, startrow=rng.choice([0, 2]), startcol=rng.choice([0, 1]))


def random_form(seed, folder):
    """The data, and the options that a user gives."""
    rng, options = random.Random(seed), {}
    table = rng.choice([long_table, wide_table, wide_table])(rng, options)
    if "person" in table:
        names = rng.choice(
            [
                range(1, 99),
                [f"P{n:02}" for n in range(99)],
                ["nd", "NA", *(a + b for a in "abcd" for b in "wxyz")],
            ]
        )
        table["person"] = [names[person] for person in table["person"]]
    if rng.random() < 0.5:
        table["age"] = rng.choices(range(18, 70), k=len(table))
    if rng.random() < 0.3:
        table = table[rng.sample(list(table), table.shape[1])]
    write = rng.choice([None, pl, write_text, write_text, write_xlsx, write_ods, write_statistical, write_r])
    if write is None or write is pl:
        return table if write is None else pl.DataFrame(table.to_dict("list")), options
    write(table, folder / "pilot.xlsx", rng)
    return folder / "pilot.xlsx", options


def gives_a_fit(seed, folder):
    """False for a stop. Any fit is the clean one, and so is the fit from its record of the reading."""
    data, options = random_form(seed, folder)
    try:
        fit = rp.fit(data, "linear", **options)
    except rp.InputError:
        return False
    for each in (fit, rp.fit(data, "linear", **fit._reading.options)):
        found, clean = ([*x.beta, *x.robust_se, x.tau, x.persons] for x in (each, CLEAN))
        np.testing.assert_allclose(found, clean, rtol=1e-6, err_msg=f"seed {seed}, {options}\n{each}")
    return True
