import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from rbdo_model.kriging.cliffs import collapse_value, edge
from rbdo_model.kriging.fitting import fitted
from rbdo_model.kriging.process import Box, Kernel, Process, Scaling
from rbdo_model.kriging.warps import PLAIN, input_warps, output_warps

BOX = Box(np.array([1.0, -1.0, 200.0]), np.array([5.0, 2.0, 300.0]))
KERNEL = Kernel(np.array([0.8, 2.0, 3.0]), rough=2.0, trend=0.5, noise=1e-4)


def points(count, seed=0):
    return np.random.default_rng(seed).uniform(BOX.low, BOX.high, (count, 3))


def response(x):
    return x[:, 2] / x[:, 0] ** 2 * np.exp(0.3 * x[:, 1])


def process(inputs=PLAIN, warp=PLAIN, x=None):
    x = points(25) if x is None else x
    return Process(BOX, inputs, Scaling.of(warp, response(points(25))), KERNEL, x, response(x), np.zeros(len(x)))


@pytest.mark.parametrize("inputs", input_warps(BOX.low, BOX.high))
@pytest.mark.parametrize("warp", output_warps(response(points(25))))
def test_derivatives_match_differences(inputs, warp):
    own, x = process(inputs, warp), points(4, seed=1)
    _, gradient, hessian = own.derivatives(x)
    for k, step in enumerate(np.diag(1e-5 * (BOX.high - BOX.low))):
        ahead, behind = own.derivatives(x + step), own.derivatives(x - step)
        assert gradient[:, k] == pytest.approx((ahead[0] - behind[0]) / (2 * step[k]), rel=1e-5)
        assert hessian[:, k] == pytest.approx((ahead[1] - behind[1]) / (2 * step[k]), rel=1e-4, abs=1e-7)


def test_the_posterior_is_that_of_the_library_that_fits_it():
    own, x = process(), points(6, seed=1)
    kernel = KERNEL.rough * kernels.Matern(KERNEL.lengths, nu=2.5) + KERNEL.trend * kernels.DotProduct(1.0)
    library = GaussianProcessRegressor(kernel, alpha=KERNEL.noise, optimizer=None).fit(own.s, own.z)
    mean, covariance = library.predict(own.scaled(x), return_cov=True)
    assert own.mean(x) == pytest.approx(mean)
    assert own.covariance(x, x) / own.caution == pytest.approx(covariance, abs=1e-8)
    assert own.mean_and_deviation(x)[1] ** 2 == pytest.approx(np.diag(own.covariance(x, x)))


def test_the_leave_one_out_error_is_that_of_leaving_each_out():
    own = process()
    errors = [process(x=np.delete(own.x, k, axis=0)).mean(own.x[[k]])[0] - own.z[k] for k in range(len(own.x))]
    assert own.loo_error == pytest.approx(np.sqrt(np.mean(np.square(errors))))


def test_a_power_law_is_fitted_on_logarithms():
    x, new = points(12), points(50, seed=1)
    own = fitted(BOX, x, response(x), np.zeros(len(x)), None, 0)
    assert own.derivatives(new)[0] == pytest.approx(response(new), rel=0.03)


def test_an_edge_is_learned_from_signs_alone():
    x, new = points(150), points(2000, seed=1)
    own = edge(BOX, x, response(x) < 40)
    assert ((own.mean(x) > 0) == (response(x) < 40)).all()
    mean, deviation = own.mean_and_deviation(new)
    wrong = (mean > 0) != (response(new) < 40)
    assert wrong.mean() < 0.03 and not wrong[np.abs(mean) > 3.5 * deviation].any()


@pytest.mark.parametrize(
    ("values", "collapse"),
    [
        ([1, 2, 1e6, 3, 4, 1e6], 1e6),
        ([1, 2, -999, 3, 4, -999], -999),
        ([1 / 3, 2, 1e6, 3, 4], 1e6),  # round, among values that are not
        ([0, 0, 1, 0, 1], 1),
        ([1, 2, 1e6, 3, 4], None),
        ([1 / 3, 2, 1e6 / 3, 3, 4], None),
        ([1, 2, 3, 4, 5, 5, 5], None),  # it only saturates
        ([0.54, 0.55, 1, 1, 1], None),
    ],
)
def test_what_counts_as_a_collapse(values, collapse):
    assert collapse_value(np.array(values)) == collapse
