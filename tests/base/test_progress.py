import numba

from qtekit.base.progress import compile_notice


def test_another_librarys_generated_function_compiles_without_a_notice(capsys):
    def double(value):
        return 2 * value

    double.__module__ = None
    with compile_notice(True):
        assert numba.njit(double)(2) == 4
    assert capsys.readouterr().err == ""
