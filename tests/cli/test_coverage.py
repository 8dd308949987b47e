import pytest

from bgasp import GaSP, simulators, studies
from tests.cli.test_cli import run, table
from tests.support import runs_of


@pytest.mark.slow
def test_each_row_names_its_model_and_is_paired_at_every_level(tmp_path):
    X, y = runs_of(simulators.branin, 16)
    X.assign(y=y).to_csv(path := tmp_path / "runs.csv", index=False)
    flags = "--replicates 2 --workers 1 --level 0.5 --level 0.975 --versus method=mle"
    flags += " --candidate method=map --candidate method=mle"
    found = table(run("coverage", str(path), "-o", "y", *flags.split()))
    assert found["model"].tolist() == ["Automatic() by map", "GaSP() by mle"] * 2
    assert found["level"].tolist() == [0.5, 0.5, 0.975, 0.975]
    ways = {"a": (None, "map"), "b": (GaSP(), "mle")}
    result = studies.coverage(ways, studies.FromTable(X, y), 2, workers=1)
    expected = studies.summary(result, 0.975, versus="b").loc["a", "length_difference"]
    assert found["length_difference"][2] == pytest.approx(expected, rel=0.05)
