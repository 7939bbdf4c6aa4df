import numpy as np
import pandas as pd

from eegbench.tables import read_csv, write_csv


def test_names_come_back_as_they_were_and_none_is_a_formula(tmp_path):
    names = ["=a", "'=a", "''=a", "-1", "-b", "@c", "plain", np.nan]
    table = pd.DataFrame({"subject": names, "=x": np.arange(8.0)})
    write_csv(table, tmp_path / "t.csv")
    cells = [line.split(",")[0] for line in (tmp_path / "t.csv").read_text().splitlines()[1:]]
    assert cells == ["'=a", "''=a", "'''=a", "-1", "'-b", "'@c", "plain", ""]
    pd.testing.assert_frame_equal(read_csv(tmp_path / "t.csv"), table)
