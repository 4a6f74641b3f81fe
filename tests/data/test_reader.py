import numpy as np
import pytest

import bayesgeo as bg


def read(tmp_path, content, **more):
    (tmp_path / "soil.csv").write_bytes(content)
    return bg.read_samples(tmp_path / "soil.csv", ["x"], ["a", "b"], **more)


def test_a_plain_file_is_read_with_its_gaps_and_covariates(tmp_path):
    content = b"\xef\xbb\xbfx, a,b,rock\r\n-999,0.1,NA,marl\r\n\r\n2,-999.0,7,\r\n"
    samples = read(tmp_path, content, missing=[-999])
    np.testing.assert_array_equal(samples._table, [[0.1, np.nan], [np.nan, 7]])
    assert samples.to_frame().loc[2, "rock"] == "marl"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"x,a,b\n1,2,3\n\n2,1O22,4\n", r"a has text .* '1O22' \(row 4\)"),
        (b"x,a,b\n1,2,3\n2,-999,4\n", r"a holds -999 \(row 3\).*missing=\[-999\]"),
        (b"x,a,b,b\n1,2,3,4\n", "'b' appears twice"),
        (b"x,a,b\n1,2,5,3\n", "commas between cells"),
        ("x,a,b\n1,2,3\n".encode("utf-16"), "not UTF-8"),
        (b"", "no data"),
    ],
)
def test_other_files_are_refused_and_never_misread(tmp_path, content, message):
    with pytest.raises(bg.InputError, match=message):
        read(tmp_path, content)
