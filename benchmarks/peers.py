"""What a Python user would otherwise write: SciPy's L-BFGS-B or pymanopt's conjugate gradients on a NumPy cost."""

import numpy as np
import pymanopt
import scipy.fft
import scipy.optimize


class _Converged(Exception):
    pass


class Cost:
    """‖y − A(h m*)‖² on the real and imaginary parts of (h, m), for a partial DFT B.

    The cost and the gradient share their products, nothing copies C, and the variables are scaled so that the
    Hessian is near the identity. The first evaluation within the tolerance ends the run.
    """

    def __init__(self, y, C, K, tol):
        size = np.linalg.norm(y)
        self.y, self.C, self.K, self.tol, self.scale = y / size, C, K, tol, np.sqrt(size)
        self.products, self.x = 0, None

    def value(self, x):
        if self.x is None or not np.array_equal(x, self.x):
            self.x = x.copy()
            self._evaluate()
        return self._value

    def gradient(self, x):
        self.value(x)
        return self._gradient()

    def both(self, x):
        self.x = x
        self._evaluate()
        return self._value, self._gradient()

    def _evaluate(self):
        z = self.x.view(complex)
        self._Bh, self._Cm = scipy.fft.fft(z[: self.K], len(self.y), norm="ortho"), self.C @ z[self.K :]
        self._residual = self._Bh * self._Cm.conj() - self.y
        self._value = np.vdot(self._residual, self._residual).real
        self.products += 1
        if self._value <= self.tol**2:
            raise _Converged

    def _gradient(self):
        self.products += 1
        for_h = scipy.fft.ifft(self._residual * self._Cm, norm="ortho")[: self.K]
        for_m = ((self._residual * self._Bh.conj()) @ self.C).conj()
        return 2 * np.concatenate((for_h, for_m)).view(float)

    def run(self, minimise, start):
        """(h, m, products with C), or None if the optimiser stopped short."""
        try:
            minimise((np.concatenate(start) / self.scale).view(float))
        except _Converged:
            z = self.x.view(complex) * self.scale
            return z[: self.K], z[self.K :], self.products
        return None


def lbfgsb(y, C, start, tol=1e-8):
    cost = Cost(y, C, len(start[0]), tol)
    options = {"ftol": 0, "gtol": 0, "maxiter": 2000}
    return cost.run(
        lambda x: scipy.optimize.minimize(cost.both, x, jac=True, method="L-BFGS-B", options=options), start
    )


def pymanopt_cg(y, C, start, tol=1e-8):
    cost = Cost(y, C, len(start[0]), tol)
    space = pymanopt.manifolds.Euclidean(2 * sum(map(len, start)))
    on_space = pymanopt.function.numpy(space)
    problem = pymanopt.Problem(
        space, on_space(lambda x: cost.value(x)), euclidean_gradient=on_space(lambda x: cost.gradient(x))
    )
    optimiser = pymanopt.optimizers.ConjugateGradient(
        max_iterations=2000, min_gradient_norm=0, min_step_size=0, max_cost_evaluations=10**9, verbosity=0
    )
    return cost.run(lambda x: optimiser.run(problem, initial_point=x), start)
