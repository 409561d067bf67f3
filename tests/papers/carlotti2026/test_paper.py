import pandas as pd
import pytest


@pytest.mark.slow
def test_a_short_run_matches_table_1_at_the_effective_number_of_replicates(cli):
    result = cli("reproduce", "carlotti2026", "replicates=30", "n_jobs=1", "output=out")
    comparison = pd.read_parquet("out/comparison.parquet")
    assert result.code == 0
    assert list(comparison.verdict) == ["matches"] * 20
    assert "repeat the same 50 data sets" in " ".join(result.out.split())
