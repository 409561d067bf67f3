import json
import subprocess
import sys

import pandas as pd
import pytest

from simstudy import Results, Study, load, run, summarize


def test_run_load_and_summarize_all_return_the_public_class(go, toy, tmp_path):
    out = tmp_path / "out"
    assert type(go([toy.normal], [toy.noisy], output=out)) is Results
    assert type(load(out)) is Results
    assert type(summarize(out)) is Results
    frame = pd.DataFrame({"replicate": [0, 1], "estimate": [0.1, 0.2], "se": 1.0})
    assert type(summarize(frame, truth=0)) is Results


def test_the_warnings_of_run_and_load_point_at_their_caller(toy, tmp_path):
    def sometimes(data):
        if data["y"][0] > 1:
            raise ValueError("too large")
        return {"mean": data["y"].mean()}

    out = tmp_path / "out"
    with pytest.warns(UserWarning, match="some replicates failed") as caught:
        run(Study([toy.normal], [sometimes], replicates=30), out, n_jobs=1, progress=False)
    assert caught[-1].filename == __file__

    manifest = json.loads((out / "manifest.json").read_text()) | {"status": "partial"}
    (out / "manifest.json").write_text(json.dumps(manifest))
    with pytest.warns(UserWarning, match="partial") as caught:
        load(out)
    assert caught[0].filename == __file__


@pytest.mark.slow
def test_importing_the_public_names_does_not_import_report():
    code = (
        "import sys\n"
        "from simstudy import Results, Study, load\n"
        "assert 'simstudy.runner' not in sys.modules\n"
        "from simstudy import run\n"
        "assert not {'simstudy.report', 'jinja2'} & sys.modules.keys()\n"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
