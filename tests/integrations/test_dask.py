import pytest
from distributed import Client

import mpiopt


def test_a_dask_client_is_a_pool():
    def fragile(x):
        if x[0] < -1:
            raise ArithmeticError("too far left")
        return (x[0] - 1) ** 2

    shape = {"n_workers": 2, "threads_per_worker": 2, "processes": False}
    with Client(**shape, host="127.0.0.1", protocol="tcp://", dashboard_address=None) as client:
        # How many evaluations the target takes depends on the order in which they come back.
        result = mpiopt.minimize(fragile, [(-3, 2)], x0=[-2], workers=client.get_executor(), target=1e-10)
        assert client.submit(abs, -1).result() == 1
    assert result.x == pytest.approx([1], abs=1e-5)
    assert set(result.history.worker) == {0, 1, 2, 3}
    assert {message.partition("\n")[0] for message in result.history.message} == {
        "",
        "ArithmeticError: too far left",
    }
