"""The five cases of Calatayud et al. (2018): Galerkin chaos beside the converged law."""

import warnings

import numpy as np
from scipy import stats

import epiuq as eq

smoking = stats.multivariate_normal([0.0378749, 0.0225118], [[2.5e-5, -1e-5], [-1e-5, 1e-5]])
giving_up, taking_up = eq.joint(smoking)
recovery, contact, _ = eq.joint(stats.dirichlet([80, 4, 316]))
start = {"S0": 5, "I0": 60}
rates = {"gamma": stats.gamma(4, scale=0.05), "beta": stats.triang(0.5, 0.008, 0.004)}
mu, third = stats.uniform(0.04, 0.12), stats.norm(0.1, 0.01)

CASES = [
    (eq.DiscreteSIS(S0=0.5298, I0=0.4702, gamma=giving_up, beta=taking_up), 19),
    (eq.DiscreteSIR(**start, **rates), 30),
    (eq.DiscreteSIR(**start, gamma=recovery, beta=contact, mu=mu), 30),
    (eq.DiscreteSIRS(**start, **rates, mu=mu, omega=third), 30),
    (eq.DiscreteSEIR(**start, **rates, mu=mu, sigma=third), 30),
]

if __name__ == "__main__":
    warnings.filterwarnings("ignore", "paths leave")  # The last column shows it.
    print(f"I at the last step {'order 2':>19} {'order 3':>21} {'converged':>21}  outside [0, N]")
    for number, (model, steps) in enumerate(CASES, 1):
        law = model.law("I", steps, tol=1e-2 if number == 3 else 1e-4)
        expansions = [model.chaos(steps, order) for order in (2, 3)]
        pairs = [(chaos.mean("I"), chaos.var("I")) for chaos in expansions]
        cells = [f"{m:9.5g} +- {np.sqrt(v):<8.4g}" for m, v in [*pairs, (law.mean(), law.var())]]
        print(f"Case {number}, step {steps}  ", *cells, f" {law.prob_outside:.0e}")
