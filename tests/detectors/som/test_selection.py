import numpy as np
import pytest
from scipy import stats

from detectors.som.delay_line import Input
from detectors.som.selection import chi_squared_p, correlation, equal_count_bins, select_inputs


@pytest.mark.parametrize(("rows", "bins"), [(20, 2), (50, 3), (90, 4), (2000, 8)])
def test_the_tests_agree_with_scipy(rows, bins):
    first, noise = np.random.default_rng(rows).normal(size=(2, rows))
    second = 0.2 * first + noise
    table = stats.contingency.crosstab(*(equal_count_bins(v, bins) for v in (first, second))).count
    assert np.ptp(table.sum(axis=1)) <= 1
    holed = np.append(first, np.nan), np.append(second, 1.0)
    assert chi_squared_p(*holed) == pytest.approx(stats.chi2_contingency(table, False).pvalue)
    assert correlation(*holed) == pytest.approx(stats.pearsonr(first, second).statistic)


def test_a_constant_depends_on_nothing_and_a_rare_flag_is_still_tested():
    flag = (np.arange(400) % 4 == 0) * 1.0
    assert (correlation(np.ones(400), flag), chi_squared_p(np.ones(400), flag)) == (0, 1)
    assert chi_squared_p(flag, flag) < 1e-9
    assert chi_squared_p(-flag, flag) < 1e-9


@pytest.mark.parametrize(
    ("how", "expected"),
    [
        ("correlation", {"line", "copy"}),
        ("chi2", {"line", "copy", "curve"}),
        ("auto", {"own", "line", "curve"}),
    ],
)
def test_what_each_rule_keeps(how, expected):
    own, line, curve, useless, blur, noise = np.random.default_rng(0).normal(size=(6, 1500))
    columns = {"own": own, "line": line, "copy": line + 0.3 * blur, "curve": curve, "no": useless}
    future = line + 0.5 * curve**2 + 0.2 * noise
    table = np.column_stack(list(columns.values()))
    report = select_inputs([Input(k) for k in range(5)], table, future, how, 0.5)
    assert {name for name, each in zip(columns, report, strict=True) if each.kept} == expected
