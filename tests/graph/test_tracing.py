"""Tapes against PyTensor's own interpreter, and against the NumPy back end on whole models."""

import dense
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose

import bayesgeo as bg
from bayesgeo.graph.settings import without_compiler
from bayesgeo.graph.tracing import TracedGraph
from bayesgeo.inference import density
from bayesgeo.threads import thread_map

WIDE = np.random.default_rng(0).normal(size=(4, 500))

GRAPHS = {
    "arithmetic": lambda x, v: (x * v + 1) / (2 + x**2) - v[:1] * -x + 1 / (3 + abs(x)) ** v,
    "functions": lambda x, v: sum(f(x) for f in (pt.exp, pt.expm1, pt.sin, pt.cos, pt.sinh, pt.cosh, pt.arcsinh)),
    "logs": lambda x, v: pt.log(x**2) + pt.log1p(v**2) + pt.sqrt(abs(x)) + pt.softplus(x) + pt.sigmoid(v),
    "choices": lambda x, v: pt.switch((x > v) & ~(x >= 1) | pt.eq(x, v), pt.maximum(x, v), pt.clip(x, -0.5, 0.3)),
    "angles": lambda x, v: pt.arctan2(x, v) * pt.sign(x) + pt.minimum(x, 0) + pt.tanh(v),
    "all": lambda x, v: pt.switch(pt.all(x < 1, axis=0), v, 2 * v) * pt.neq(v, 0),
    "sums": lambda x, v: x.sum(axis=0) * x.mean() + x.sum(axis=1)[0] + pt.diagonal(x).sum() + x.max(),
    "products": lambda x, v: (x @ x.T @ x @ v) + (pt.stack([x, -x]) @ x.T)[1, 0] + pt.outer(v, v).sum(),
    "slices": lambda x, v: pt.concatenate([x[::-1, 1:].ravel(), v[[0, 0, 3]], x.T.reshape((2, 6))[1]]),
    "updates": lambda x, v: x[0].set(v)[1:, 0].inc(v[:2])[[0, 2], [1, 1]].inc(v[2:])[[1, 1]].inc(v),
    "an index that varies": lambda x, v: v[pt.argsort(v)[0]] * x,
    "long arrays": lambda x, v: pt.exp(x @ WIDE / 9) * WIDE[0] @ WIDE.T,
    "a factorisation": lambda x, v: pt.linalg.cholesky(x @ x.T + np.eye(3)) * v[0],
    "a constant, and an input that is not read": lambda x, v: pt.log(np.int8(3)) * pt.ones_like(x) + x[0, 0],
}


@pytest.mark.parametrize("name", GRAPHS)
def test_values_and_gradients_equal_pytensors_at_points_other_than_the_recorded_one(name):
    x = pt.dmatrix("x", shape=(3, 4))
    v = pt.dvector("v", shape=(4,))
    result = GRAPHS[name](x, v)
    outputs = [result, *pt.grad(pt.sin(result).sum(), [x, v], disconnected_inputs="ignore")]
    with without_compiler():
        expected = pytensor.function([x, v], outputs)
    traced = TracedGraph([x, v], outputs).with_data()
    rng = np.random.default_rng(0)
    for _ in range(6):
        point = rng.normal(size=(3, 4)), rng.normal(size=4)
        for ours, theirs in zip(traced(*point), expected(*point), strict=True):
            assert_allclose(ours, theirs, rtol=1e-10, atol=1e-11)


def test_threads_share_a_tape_and_results_outlive_the_next_call():
    x = pt.dvector("x")
    data = pt.dmatrix("data")
    function = TracedGraph([x], [pt.exp(x @ data).sum(axis=0), x * 2], [data]).with_data(WIDE)
    points = np.random.default_rng(1).normal(size=(400, 4))
    sums, doubles = zip(*thread_map(function, points), strict=True)
    assert_allclose(sums, np.exp(points @ WIDE).sum(axis=1))
    assert_allclose(doubles, 2 * points)


@pytest.mark.parametrize(
    "model",
    [
        bg.LMC([bg.Nugget(), bg.Matern(nu="free", azimuth="free"), bg.Power()]),
        bg.BMC([bg.Nugget(sill=dense.NUGGET.sill), bg.Spherical(range=bg.priors.Uniform(5, 90))]),
        bg.LCCM(),
    ],
    ids=["LMC", "BMC", "LCCM"],
)
def test_a_density_is_the_same_on_a_tape_and_in_numpy(model, frame, samples_of, density_of, monkeypatch):
    on_tape = density_of(model, samples_of(frame))
    on_tape(on_tape.centre)
    monkeypatch.setattr(density, "_MOST_TRACED_LAGS", 0)
    in_numpy = density_of(model, samples_of(frame))
    for point in on_tape.centre + 0.5 * np.random.default_rng(0).normal(size=(5, len(on_tape.centre))):
        for ours, theirs in zip(on_tape(point), in_numpy(point), strict=True):
            assert np.isfinite(theirs).all()
            assert_allclose(ours, theirs, rtol=1e-8, atol=1e-8)
