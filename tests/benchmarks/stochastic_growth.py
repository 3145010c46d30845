"""The owl paper's whole run against a plain Python loop: python -m tests.benchmarks.stochastic_growth

The run is the growth rate and 11 sensitivities, with and without correlations: 24 sequences of 1,010,000 steps. The
loop is given its matrices ready made, and is timed on one such sequence, since all 24 cost it the same.
"""

import math
import resource
import sys
import time

import numpy as np

from pywrap_cmr.population import MatrixModel
from tests.population.owls import owl_matrix, owl_matrix_by_assignment, owl_rates

STEPS, SEQUENCES = 1_010_000, 24
LEAST_RATIO, MOST_MEGABYTES = 20, 500


def plain_loop(rates):
    matrices = [owl_matrix(**year) for year in rates.to_dict("records")]
    population, total = np.ones(3), 0.0
    for year in np.random.default_rng(0).integers(len(matrices), size=STEPS).tolist():
        population = matrices[year] @ population
        size = population.sum()
        population /= size
        total += math.log(size)
    return total / STEPS


def whole_run(function, rates):
    model = MatrixModel(function, rates)
    model.stochastic(correlated=False)
    return model.stochastic(correlated=True).log_growth_rate


def timed(function, *args):
    start = time.process_time()
    return function(*args), time.process_time() - start


def main():
    rates = owl_rates()
    expected, loop_seconds = timed(plain_loop, rates)
    print(f"plain loop: log growth {expected:.4f}, {loop_seconds:.2f} s x {SEQUENCES}")
    ratios = []
    for function in (owl_matrix, owl_matrix_by_assignment):
        growth, seconds = timed(whole_run, function, rates)
        ratios.append(SEQUENCES * loop_seconds / seconds)
        print(f"{function.__name__}: log growth {growth:.4f}, {seconds:.2f} s, {ratios[-1]:.0f} times faster")
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"peak memory of the process: {megabytes:.0f} MB")
    return int(min(ratios) < LEAST_RATIO or megabytes > MOST_MEGABYTES)


if __name__ == "__main__":
    sys.exit(main())
