"""Count violations and fallbacks in 102,000 hostile steps: PYTHONPATH=tests python tests/benchmarks/guarantee.py"""

import numpy as np
from joblib import Parallel, delayed
from random_loops import hostile_run, random_controller


def count(seed):
    mpc = random_controller(seed)
    runs = (hostile_run(mpc, k, 100) for k in range(34))
    return np.sum([(len(run.inputs), run.violations, run.fallbacks) for run in runs], axis=0)


if __name__ == "__main__":
    print("steps, violations, fallbacks:", sum(Parallel(-1)(delayed(count)(seed) for seed in range(30))))
