"""Count violations and fallbacks in hostile closed loops: PYTHONPATH=tests python tests/benchmarks/guarantee.py"""

import numpy as np
from joblib import Parallel, delayed
from random_loops import hostile_run, random_controller

from lpvsets import InfeasibleError


def count(seed):
    try:
        mpc = random_controller(seed)
    except InfeasibleError as error:
        print(f"system {seed} has no controller: {error}")
        return np.zeros(4, dtype=int)
    runs = (hostile_run(mpc, k, 100) for k in range(34))
    return np.append(1, np.sum([(len(run.inputs), run.violations, run.fallbacks) for run in runs], axis=0))


if __name__ == "__main__":
    total = 0
    for counts in Parallel(-1, return_as="generator_unordered")(delayed(count)(seed) for seed in range(33)):
        total = total + counts
        print("systems, steps, violations, fallbacks:", total, flush=True)
