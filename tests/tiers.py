"""Keeps CI short: it takes the first cases of a test, and `--full` takes them all."""

import pytest


def first_in_ci(count, cases):
    cases = list(cases)
    return [*cases[:count], *(pytest.param(case, marks=pytest.mark.full) for case in cases[count:])]
