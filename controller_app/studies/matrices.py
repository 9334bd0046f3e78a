"""Reading measured traffic matrices."""

from math import inf, isqrt
from pathlib import Path

import numpy as np

from controller_app.errors import InputError
from controller_app.formats.text import read_text
from controller_app.routing.search import Floats

MOST_MATRIX_MB, MOST_SITES = 20, 25


def read_matrices(file: Path) -> Floats:
    """One square matrix a line."""
    matrices: list[list[float]] = []
    for number, line in enumerate(read_text(file, MOST_MATRIX_MB).split("\n"), start=1):
        if not line.strip():
            continue
        try:
            values = [float(word) for word in line.split()]
        except ValueError:
            raise InputError(
                f"{file}, line {number}: expected numbers with spaces between."
            ) from None
        size = isqrt(len(matrices[0] if matrices else values))
        if len(values) != size * size or not 2 <= size <= MOST_SITES:
            wanted = (
                f"{size * size} numbers"
                if matrices
                else f"a square matrix of 2 to {MOST_SITES} nodes"
            )
            raise InputError(
                f"{file}, line {number}: expected {wanted}, and found {len(values)} numbers."
            )
        if not all(0 <= value < inf for value in values) or not any(
            np.delete(values, np.s_[:: size + 1])
        ):
            raise InputError(f"{file}, line {number}: expected some traffic, and none below zero.")
        matrices.append(values)
    return np.reshape(matrices, (len(matrices), isqrt(len(matrices[0])), -1))
