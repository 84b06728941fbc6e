import inspect
import json
from pathlib import Path

import pytest

import bessmat as bm
from benchmarks.suite import stages

BENCHMARKS = [
    (kind, method)
    for name, kind in inspect.getmembers(stages, inspect.isclass)
    if not name.startswith("_")
    for method in dir(kind)
    if method.startswith(("time_", "peakmem_"))
]


@pytest.mark.parametrize(("kind", "method"), BENCHMARKS)
def test_each_benchmark_runs_at_its_smallest_size(kind, method):
    smallest = [values[0] for values in kind.params]
    assert len(smallest) == len(kind.param_names)
    benchmark = kind()
    benchmark.setup(*smallest)
    getattr(benchmark, method)(*smallest)


def test_the_configuration_names_the_suite():
    suite = Path(stages.__file__).parent
    assert json.loads((suite.parent / "asv.conf.json").read_text())["benchmark_dir"] == suite.name
    assert BENCHMARKS


def test_maps_have_the_sizes_they_are_named_after():
    for size in stages.MAP_SIZES:
        assert "{}x{}".format(*stages.battery_with(size).charge_map.output_pu.shape) == size
    assert stages.battery_with("9x5").charge_map == bm.Battery(1, 1).charge_map
