from functools import partial

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import helpers
import qtekit as qk
from helpers import estimates, warned

quick = partial(helpers.quick, inference="none")


@pytest.fixture(params=["dta", "sav"])
def saved(request, tmp_path):
    def save(frame, **labels):
        path = tmp_path / f"data.{request.param}"
        getattr(pyreadstat, f"write_{request.param}")(frame, str(path), variable_value_labels=labels)
        return path

    return save


def test_labels_of_a_0_1_column_name_the_arms_and_the_column_stays_a_number(data, saved):
    path = saved(data, t={0: "Waiting list", 1: "Course"})
    assert qk.read(path)["t"].tolist() == data["t"].tolist()
    expected = estimates(quick(data))
    for source in (path, qk.read(path), qk.read(path).sort_values("x1", ignore_index=True)):
        fit = quick(source, labels={"t[0]": "Waited"})
        assert "t (Course against Waited)" in fit.summary() and not warned(fit, "reversed")
        np.testing.assert_allclose(estimates(fit), expected)
    for value in ("waiting list", 0):
        np.testing.assert_allclose(estimates(quick(path, treated_value=value)), -expected)


def test_labels_that_contradict_the_codes_warn_and_the_remedy_works(data, saved):
    path = saved(data.assign(t=1 - data["t"]), t={0: "Treatment", 1: "Control"})
    assert warned(quick(path), "set treated_value='Treatment'")
    fit = quick(path, treated_value="Treatment")
    assert not warned(fit, "reversed") and np.allclose(estimates(fit), estimates(quick(data)))


def test_a_recoded_column_loses_its_labels(data, saved):
    frame = qk.read(saved(data, t={0: "Treatment", 1: "Control"}))
    assert "t (1 against 0)" in quick(frame.assign(t=1 - frame["t"])).summary()


@pytest.mark.parametrize(
    ("labels", "categories"),
    [
        ({1: "north", 2: "south", 3: "east"}, ["north", "south", "east", "4"]),
        ({1: "north", 2: "south", 3: "other", 4: "other"}, ["north", "south", "other (3)", "other (4)"]),
        ({1: "1", 2: "2", 3: "3.0", 4: "4"}, None),
        ({1: "never", 2: "2", 4: "always"}, None),
    ],
)
def test_labels_decide_between_a_category_and_a_number(data, saved, labels, categories):
    coded = data.assign(g=np.arange(400) % 4 + 1)
    column, fit = qk.read(path := saved(coded, g=labels))["g"], quick(path, ["x1", "g"])
    assert (list(column.cat.categories) if column.dtype == "category" else None) == categories
    np.testing.assert_allclose(estimates(fit), estimates(quick(coded, "x1 + C(g)" if categories else "x1 + g")))
    assert warned(fit, "only some values have a label") == ("never" in labels.values())


@pytest.mark.parametrize("column", ["y", "x1"])
def test_a_code_for_no_answer_is_refused_until_it_is_made_a_gap(data, saved, column):
    is_gap = np.arange(400) % 20 == 0
    path = saved(data.assign(**{column: data[column].mask(is_gap, -99)}), **{column: {-99: "Refused"}})
    with pytest.warns(qk.QtekitWarning, match="Codes for no answer"):
        frame = qk.read(path)
    for source in (path, frame):
        with pytest.raises(qk.InputError, match=r"-99 \('Refused'\).*missing_values=\['Refused'\]"):
            quick(source)
    expected = estimates(quick(data[~is_gap]))
    for gaps in (["Refused"], ["-99"], [-99]):
        fit = quick(qk.read(path, missing_values=gaps), missing="drop")
        np.testing.assert_allclose(estimates(fit), expected)


def test_a_scale_with_a_code_for_no_answer_is_no_outcome(data, saved):
    path = saved(data.assign(y=np.resize([1, 2, 3, 9, 2], 400)), y={1: "low", 2: "fair", 3: "high", 9: "Don't know"})
    with pytest.raises(qk.InputError, match="codes that are no answer: 9"):
        qk.qte(path, "y", "t")


def test_a_text_that_is_not_in_the_files_encoding_names_the_option_that_reads_it(tmp_path):
    frame = pd.DataFrame({"g": ["cafQ", "Bern"], "y": 1.0})
    frame.to_stata(path := tmp_path / "a.dta", write_index=False, version=118)
    path.write_bytes(path.read_bytes().replace(b"cafQ", b"caf\xe9"))
    with pytest.raises(qk.InputError, match="encoding='cp1252'"):
        qk.read(path)
    assert qk.read(path, encoding="cp1252")["g"].tolist() == ["café", "Bern"]


def test_a_code_apart_from_an_outcomes_scale_warns_whatever_its_label(data, saved):
    labels = {1: "Never skips meals", 2: "Skips 1 meal", 3: "Missing teeth", -9: "Moved away"}
    fit = qk.qte(saved(data.assign(y=np.resize([1, 2, 3, -9, 2], 400)), y=labels), "y", "t")
    assert warned(fit, "some codes lie apart from the rest: -9 ('Moved away').")


def test_the_remedy_works_for_codes_that_share_a_label(data, saved):
    path = saved(data.assign(y=[-99, -98, *data["y"][2:]]), y={-99: "Missing", -98: "Missing"})
    with pytest.raises(qk.InputError, match=r"missing_values=\['Missing \(-99\)', 'Missing \(-98\)'\]"):
        quick(path)
    assert qk.read(path, missing_values=["Missing (-99)", "Missing (-98)"])["y"].isna().sum() == 2


def test_a_code_of_a_labelled_number_takes_a_label_of_the_users(data, saved):
    path = saved(data.assign(f=np.arange(400) % 2), f={0: "Male", 1: "Female"})
    assert "Women" in repr(quick(path, "C(f)", labels={"f[1]": "Women"}).diagnostics())
