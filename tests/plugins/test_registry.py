import pytest

import qtekit as qk
from qtekit import registry


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts a package with one propensity plugin on the path."""
    monkeypatch.syspath_prepend(tmp_path)

    def package(name, plugin, source):
        folder = tmp_path / f"{name}-1.0.dist-info"
        folder.mkdir()
        (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (folder / "entry_points.txt").write_text(f"[qtekit.propensity]\n{plugin} = {name}:Learner\n")
        (tmp_path / f"{name}.py").write_text(source)

    yield package
    registry._points.cache_clear()


def test_a_broken_plugin_is_named_and_stops_no_other(install, data):
    install("broken_package", "broken", "raise RuntimeError('no licence')")
    assert "broken" in set(qk.plugins()["name"])
    with pytest.raises(qk.PluginError, match=r"'broken' from the package 'broken_package'.*no licence"):
        qk.propensity("broken")
    assert len(qk.qte(data, "y", "t", ["x1"], propensity="logit", outcome_model="qr").table()) == 5


def test_two_plugins_with_one_name_are_an_error_that_names_both(install):
    install("first_package", "twin", "class Learner: pass")
    install("second_package", "twin", "class Learner: pass")
    with pytest.raises(qk.PluginError, match=r"(?=.*first_package)(?=.*second_package)"):
        qk.propensity("twin")


def test_a_plugin_that_is_installed_late_is_found(install):
    qk.propensity("logit")
    install("late_package", "late", "class Learner: pass")
    assert type(qk.propensity("late")).__module__ == "late_package"
