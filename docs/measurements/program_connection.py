"""What the connection to a program costs: a step through it, against the same step in process.

Run it with no arguments. It then runs itself as the program.
"""

import statistics
import sys
import time

STEPS, REPEATS = 20_000, 7


def microseconds_a_step(env):
    """The median of some timings, on the fixed horizon."""
    timings = []
    env.reset(seed=0)
    for _ in range(REPEATS):
        start = time.perf_counter()
        for _ in range(STEPS):
            if any(env.step(0)[2:4]):
                env.reset()
        timings.append((time.perf_counter() - start) / STEPS * 1e6)
    return statistics.median(timings)


def main():
    import tempfile
    from pathlib import Path

    from gathershare.agents import Fixed, Program
    from gathershare.envs import Arena, Rules
    from gathershare.experiments import train

    budget = STEPS * REPEATS + 1
    direct = Arena(Rules(), budget, {1: Fixed(1.0)})("gymnasium", horizon="fixed")
    print(f"in process: {microseconds_a_step(direct):.0f} µs a step")
    program = Program([sys.executable, __file__, "{env}", "{gamma}", "{seed}"])
    with tempfile.TemporaryDirectory() as out:
        train(algo=program, partner="equal", rounds=budget, seeds=1, workers=1, out=out)
        (output,) = Path(out, "output").iterdir()
        print(f"as a program: {output.read_text().split()[-1]} µs a step")


if __name__ == "__main__":
    if len(sys.argv) == 1:
        main()
    else:
        import gymnasium

        print(f"{microseconds_a_step(gymnasium.make(sys.argv[1])):.0f}")
