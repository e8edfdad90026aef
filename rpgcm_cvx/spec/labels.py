"""The labels of a pandas Series, a DataFrame or a dict, kept until the study says what they stand for."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

#: For each axis its labels, or None where it has none.
Labels = tuple[tuple[Any, ...] | None, ...]


class Labelled(np.ndarray):
    """A read-only array with the labels that it came with. What is computed from it has none."""

    labels: Labels = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return with_labels, (np.asarray(self), self.labels)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        return plain if plain.ndim else plain[()]


def with_labels(values: NDArray[Any], labels: Labels) -> NDArray[Any]:
    """``values`` as they are if there are no labels, or else as ``Labelled``."""
    if not any(labels):
        return values
    labelled = values.view(Labelled)
    labelled.labels = labels
    labelled.flags.writeable = False
    return labelled


def labels_of(values: object) -> Labels:
    """The labels on each axis, or nothing if no axis has any. pandas is known by its attributes alone."""
    if isinstance(values, Labelled):
        return values.labels
    if isinstance(values, Mapping):
        return (tuple(values),)
    if not hasattr(values, "iloc"):
        return ()
    labels = tuple(_own_labels(tuple(axis.tolist())) for axis in getattr(values, "axes", ()))
    return labels if any(labels) else ()


def _own_labels(labels: tuple[Any, ...]) -> tuple[Any, ...] | None:
    """0, 1, 2, … is how pandas numbers what has no labels. As times, these would be in order too."""
    return (
        None if all(type(label) is int and label == place for place, label in enumerate(labels)) else labels
    )
