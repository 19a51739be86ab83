import gzip
import json

import numpy as np
import pytest

from tests.support.files import read_record, samples_of, waveform

PULSE = waveform("ppg", 50, 120)


@pytest.mark.parametrize("missing", [1, 40, 4000])
@pytest.mark.parametrize("others", [[], ["n/a"], ["0", "n/a"]])
def test_a_column_may_begin_with_missing_values_and_keeps_its_clock(tmp_path, missing, others):
    rows = ("\t".join(["n/a" if at < missing else str(value), *others]) for at, value in enumerate(PULSE))
    (tmp_path / "sub-1_physio.tsv.gz").write_bytes(gzip.compress("\n".join(rows).encode()))
    columns = ["cardiac", "trigger", "respiratory"][: len(others) + 1]
    (tmp_path / "sub-1_physio.json").write_text(json.dumps({"SamplingFrequency": 50, "Columns": columns}))
    np.testing.assert_array_equal(
        samples_of(read_record(tmp_path), "ppg"), [np.r_[[np.nan] * missing, PULSE[missing:]]]
    )
