"""R's rds and rda files, by rdata's parser.

Its converter is not used: that would fail on a workspace's other objects, and drop a repeated name.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from rpgcm_cvx.spec import limits
from rpgcm_cvx.spec.checks import Array
from rpgcm_cvx.spec.errors import InputError
from rpgcm_cvx.tables.formats.parts import Frame, Variable, require_size
from rpgcm_cvx.tables.formats.statistical import durations

#: A workspace's mark, or a single object's format and version.
R_START = re.compile(rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n")
_SECONDS = {"secs": 1, "mins": 60, "hours": 3_600, "days": 86_400, "weeks": 604_800}
_LATIN1_FLAG = 4


def r_frames(content: bytes, encoding: str | None) -> list[Frame]:
    """The data frames in an unpacked file, or in a list there. Run it ``isolated``."""
    from rdata.parser import parse_data

    try:
        parsed = parse_data(content)
    except (ValueError, NotImplementedError) as error:
        if not re.search("RObjectType|not implemented|altrep", str(error), re.IGNORECASE):
            raise
        raise InputError(
            "data",
            "this R file holds an object that only R can read, such as a fitted model, or else it is "
            'damaged. Save the data frame alone, as with saveRDS(as.data.frame(x), "pilot.rds").',
        ) from None
    reader = _Reader(encoding or parsed.extra.encoding or "utf-8")
    frames = list(reader.frames(parsed.object, None))
    if not frames:
        raise InputError(
            "data", "this R file holds no data frame. Save one, as with saveRDS(as.data.frame(x), file)."
        )
    return frames


class _Reader:
    """Turns rdata's tree of R objects into frames. Text without a mark of its own is in ``encoding``."""

    def __init__(self, encoding: str) -> None:
        self.encoding = encoding
        self.cells = 0

    def frames(self, node: Any, name: str | None) -> Iterator[Frame]:
        if node.info.type.name == "LIST":
            for tag, member in self.pairs(node).items():
                yield from self.frames(member, tag)
        elif node.info.type.name == "VEC":
            attributes = self.pairs(node.attributes)
            names = list(self.plain(attributes["names"])) if "names" in attributes else []
            if "class" not in attributes:
                for index, member in enumerate(node.value):
                    yield from self.frames(member, names[index] if names else str(index + 1))
            elif "data.frame" in self.plain(attributes["class"]):
                yield self.frame(names, node.value, name)

    def frame(self, names: list[str], nodes: list[Any], name: str | None) -> Frame:
        variables: list[Variable] = []
        for column, node in zip(names, nodes, strict=True):
            attributes = self.pairs(node.attributes)
            broken_down = "POSIXlt" in self.plain(attributes.get("class")).tolist()
            # A column may itself be a list or a matrix, which no count is.
            vector = node.info.type.name in ("LGL", "INT", "REAL", "STR")
            if not broken_down and not (vector and all(self.plain(attributes.get("dim"))[1:] == 1)):
                continue
            rows = max(len(part.value) for part in node.value) if broken_down else len(node.value)
            require_size(rows, len(variables) + 1)
            self.cells += rows
            limits.require_within("data", self.cells, limits.PILOT_CELLS, "or more cells")
            variables.append((self.calendar_dates if broken_down else self.variable)(column or "", node))
        if len({len(each.values) for each in variables}) > 1:
            raise ValueError("columns differ in length")
        return Frame(variables, name)

    def calendar_dates(self, name: str, node: Any) -> Variable:
        """What strptime gives: a list of seconds, minutes, hours, days, months from 0 and years from 1900."""
        parts = [self.plain(part) for part in node.value[:6]]
        second, minute, hour, day, month, year = (np.resize(x, max(map(len, parts))) for x in parts)
        months = 12 * (year - 70) + month
        first = np.nan_to_num(months).astype("datetime64[M]").astype("datetime64[s]").astype(float)
        seconds = np.where(np.isnan(months), np.nan, first) + 3_600 * (24 * (day - 1) + hour) + 60 * minute
        return Variable(name, np.datetime64("1970-01-01") + durations(seconds + second), {}, 0)

    def variable(self, name: str, node: Any) -> Variable:
        attributes, values = self.pairs(node.attributes), self.plain(node)
        classes = set(self.plain(attributes.get("class")))
        labels: dict[Any, str] = {}
        levels = list(self.plain(attributes["levels"])) if "factor" in classes else []
        if "factor" in classes:
            values = np.array([None, *levels], object)[np.nan_to_num(values).astype(np.uint32)]
        elif classes & {"Date", "POSIXct"}:
            step = _SECONDS["days" if "Date" in classes else "secs"]
            values = np.datetime64("1970-01-01") + durations(values * step)
        elif "difftime" in classes:
            values = durations(values * _SECONDS[self.plain(attributes["units"])[0]])
        elif "integer64" in classes:
            whole = np.ascontiguousarray(node.value, float).view(np.int64)
            values = whole.astype(object)
            values[whole == np.iinfo(np.int64).min] = None
        elif "labels" in attributes:
            texts = self.plain(self.pairs(attributes["labels"].attributes).get("names"))
            labels = dict(zip(self.plain(attributes["labels"]).tolist(), texts, strict=False))
        # As the haven package keeps what an SPSS file declared.
        declared = (
            np.isin(values, self.plain(attributes["na_values"])) if "na_values" in attributes else False
        )
        if "na_range" in attributes:
            low, high = self.plain(attributes["na_range"])
            declared = declared | ((values >= low) & (values <= high))
        if np.any(declared):
            values[declared] = None
        described = [text for text in self.texts(attributes.get("label")) if text]
        return Variable(name, values, labels, int(np.sum(declared)), " ".join(described), levels)

    def plain(self, node: Any) -> Array:
        """A vector's values, without regard to its class."""
        if node is None:
            return np.empty(0)
        if node.info.type.name == "STR":
            return np.array([self.text(each) for each in node.value], object)
        limits.require_within("data", len(node.value), limits.PILOT_CELLS, "cells")
        return np.ma.filled(np.ma.asarray(node.value).astype(float), np.nan)

    def texts(self, node: Any) -> Array:
        """A vector's values if they are text, and else none."""
        return self.plain(node if node is not None and node.info.type.name == "STR" else None)

    def text(self, node: Any) -> str | None:
        if node.value is None:
            return None
        marked = "cp1252" if node.info.gp & _LATIN1_FLAG else "utf-8"
        try:
            return node.value.decode(marked)
        except UnicodeError:
            return node.value.decode(self.encoding, "backslashreplace")

    def pairs(self, node: Any) -> dict[str, Any]:
        """The members of a pair list, such as attributes or a workspace, by name."""
        found = {}
        while node is not None and node.info.type.name == "LIST":
            symbol = node.tag.referenced_object or node.tag
            found[self.text(symbol.value) or ""], node = node.value
        return found
