"""The tables import their functions by name, which the import rules cannot see. These tests cover that."""

import subprocess
import sys

import grimp
import pytest

from simsched.planning.algorithms import ALGORITHMS
from simsched.planning.bounds.table import BOUNDS
from simsched.planning.table import PLANNERS

# Each function, with the module that holds its row.
FUNCTIONS = {
    **{planner.function: "table" for planner in PLANNERS.values()},
    **{planner.function: "algorithms" for planner in ALGORITHMS},
    **{bound.function: "bounds.table" for bound in BOUNDS},
}


@pytest.fixture(scope="module")
def imports():
    return grimp.build_graph("simsched", exclude_type_checking_imports=True, cache_dir=None)


@pytest.mark.parametrize(("function", "table"), FUNCTIONS.items())
def test_a_function_does_not_import_the_table_that_names_it(function, table, imports):
    module = f"simsched.planning.{function.split(':')[0]}"
    assert f"simsched.planning.{table}" not in imports.find_upstream_modules(module)


def test_the_tables_and_the_planner_load_no_numerical_library():
    code = "import sys, simsched.planning.planner; print({'numpy', 'numba', 'scipy', 'highspy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"
