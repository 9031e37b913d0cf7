import pandas as pd
import pytest

import fertjax as fj

# These tables are too short to make a TFR, or hold cohorts that are.
pytestmark = pytest.mark.filterwarnings("ignore:.*cover those ages only:fertjax.DataWarning")

EXPECTED = pd.DataFrame(
    {"name": list("aabb"), "year": [2000, 2001] * 2, "tfr": [2.5, 2.25, 1.5, 1.75]}
)


@pytest.mark.parametrize(
    "text",
    [
        "name,Year,TFR\nb,2001,1.75\na,2000,2.5\na,2001,2.25\nb,2000,1.5\nb,2002,..\n",
        "name;1999;2000;2001\na;;2,5;2,25\nb;:;1,5;1,75\nc;;;\n",
        "name,year,tfr\na,2000,2.5\na,2001,2.25\nb,2000,1.5\nb,2001,1.75\nTotal,,8\n",
        "year,a,b\n2000,2.5,1.5\n2001,2.25,1.75\n",
        "name,date,value\na,2000-01-01,2.5\na,2001-01-01,2.25\nb,2000-01-01,1.5\nb,2001-01-01,1.75\n",
        "name,year,20-29,30-39\na,2000,150,100\na,2001,125,100\nb,2000,100,50\nb,2001,100,75\n",
    ],
)
def test_layouts(file, text):
    pd.testing.assert_frame_equal(fj.read_series(file(text)), EXPECTED)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "name,year,20-29,30-39\na,2000,150,100\na,2001,125,100\na,2002,100,\n",
            "lacking.*year '2002'",
        ),
        ("name,2000,2001\nAlby,2.5,2.25\nBorg,..,..\n", "no values: name 'Borg'"),
        ("name,year,tfr\nAlby,2000,2.5\nAlby,2001,2.25\nBorg,2000,\n", "no values: name 'Borg'"),
    ],
)
def test_what_is_left_out_is_named(file, text, words):
    with pytest.warns(fj.DataWarning, match=words):
        assert fj.read_series(file(text))["tfr"].tolist() == [2.5, 2.25]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("town,tfr\na,2\nb,3\n", "no years"),
        ("year,tfr\n2000,2\n2000,3\n2001,2\n", "Year 2000 is repeated"),
        ("year,tfr\n2000,2\nsoon,3\n2002,2\n", "'soon' in line 3.* is not a year"),
        ("year,kind,low,high\n2000,a,2,3\n2001,a,2,3\n", "clearly the TFR"),
    ],
)
def test_faults_are_named(file, text, words):
    with pytest.raises(fj.InputError, match=words):
        fj.read_series(file(text))
