import pandas as pd
import pytest

from jaxsurv.errors import InputError
from jaxsurv.reading.datasets import list_datasets, load_dataset
from jaxsurv.reading.sources import read_data

# Units and failures, as the papers state them.
SIZES = {
    "fibre10mm": (63, 63),
    "fibre20mm": (69, 69),
    "fluid": (19, 19),
    "fluid_t6": (19, 10),
    "fluid_t9": (19, 10),
    "gastric": (23, 16),
    "mice_t630": (77, 27),
    "mice_tau600": (77, 25),
    "mice_tau650": (77, 28),
}


def test_every_data_set_is_listed_with_a_dated_source():
    listing = list_datasets().set_index("name")
    assert list(listing.index) == list(SIZES)
    assert listing["source"].str.contains(r"\(\d{4}\)").all()
    assert "group_size = 2" in listing.loc["gastric", "description"]


@pytest.mark.parametrize("name", SIZES)
def test_sizes_match_the_papers_by_name_and_as_a_frame(name):
    data = read_data(name)
    assert (data.leaving.sum(), data.failures.sum()) == SIZES[name]
    pd.testing.assert_frame_equal(read_data(load_dataset(name)).to_frame(), data.to_frame())


def test_mice_failures_by_cause():
    assert "cause 1 = '1': 8, cause 2 = '2': 19" in read_data("mice_t630").describe()


def test_a_file_wins_over_a_data_set_but_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "gastric").write_text("time\n7\n")
    (tmp_path / "fluid").mkdir()
    assert read_data("gastric").time.tolist() == [7]
    assert len(read_data("fluid").time) == 19


def test_a_misspelt_name_gets_the_nearest():
    with pytest.raises(InputError, match="did you mean 'gastric'"):
        load_dataset("gastrik")
