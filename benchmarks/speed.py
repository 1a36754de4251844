"""The cost of one gradient, the number of them, how both grow, and what a second core gains."""

import multiprocessing
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft, optimize

from benchmarks.common import BETA_PIC, load_case, print_table
from benchmarks.plain import plain_gradient
from rexpaco import Method, Observation, load_observation, reconstruct
from rexpaco._numerics.arrays import Array
from rexpaco._numerics.parallel import parallel_map, threads
from rexpaco.analysis.injections.simulate import simulate_disk
from rexpaco.inverse.algorithms import objective
from rexpaco.inverse.blocks.adi_block import AdiBlock
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.solver.quasi_newton import Stop, minimise
from rexpaco.inverse.start.pilot import find_pilot
from rexpaco.settings import Simulation


def seconds(work: Callable[[], Any], cores: int = 1, repeats: int = 2) -> float:
    """The best of a few runs."""
    with threads(cores):
        times = []
        for _ in range(repeats):
            started = time.perf_counter()
            work()
            times.append(time.perf_counter() - started)
    return min(times)


def _gradient_of(observation: Observation) -> Callable[[], Any]:
    """Of the default likelihood, on an image with no zeros to skip."""
    problem = Problem.of(observation, Method())
    image = np.random.default_rng(0).random(problem.support.shape) * 1e-7
    term = problem.data_term(image)
    return lambda: term(image)


def gradient() -> None:
    """One cost and gradient of the large case. Runs are interleaved, since the machine drifts."""
    observation = load_case("large/ellipse")[0]
    ours, frame, sky = _gradient_of(observation), np.ones((240, 240), np.float32), np.full((200, 200), 1e-7)
    speckles = Problem.of(observation, Method()).of_kind(AdiBlock)[0].speckles
    sides = [speckles.patches.side, speckles.wide_tiles.side]

    def transforms() -> None:
        parallel_map(lambda _: [fft.irfft2(fft.rfft2(frame)).shape for _ in range(10)], range(16))

    runs = [(ours, 1), (ours, 2), (transforms, 1), (transforms, 2)]
    one, two, floor, floor_two = np.min([[seconds(*run) for run in runs] for _ in range(15)], axis=0)
    plain = seconds(lambda: plain_gradient(observation, sky, sides), repeats=4)
    print_table(
        ["measure", "ms", "ratio"],
        [
            ["ours, one core, over its 320 bare FFTs", 1e3 * one, one / floor],
            ["plain SciPy and NumPy, over ours", round(1e3 * plain), plain / one],
            ["two threads: speed-up", 1e3 * two, one / two],
            ["bare FFTs: speed-up on two threads", 1e3 * floor, floor / floor_two],
        ],
    )


def iterations() -> None:
    """Iterations from an empty sky until 99.9 % of the cost's fall is done."""
    problem = Problem.of(load_case("large/ellipse")[0], Method())
    with threads(2):
        pilot = find_pilot(problem)
        penalty = pilot.penalty((1, 1))
        goal = objective(problem, problem.data_term(pilot.image), penalty, pilot.scales)
        ours = np.array(minimise(goal, problem.sky.zeros(), Stop(1e-4, 60)).costs)
        target, unit, theirs = ours.min() + 1e-3 * (ours[0] - ours.min()), pilot.scales.unit, []

        def cost(pixels: Array) -> tuple[float, Array]:
            image = problem.sky.zeros()
            image[problem.support] = pixels * unit
            (data, data_gradient), (value, penalty_gradient) = goal.data(image), penalty(image)
            return data + value, (data_gradient + penalty_gradient)[problem.support] * unit

        def watch(intermediate_result: optimize.OptimizeResult) -> None:
            theirs.append(intermediate_result.fun)
            if theirs[-1] <= target:
                raise StopIteration

        start, options = np.zeros(problem.support.sum()), {"ftol": 0, "gtol": 0, "maxiter": 500}
        optimize.minimize(
            cost,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(0, np.inf),
            callback=watch,
            options=options,
        )
    needed = int(np.argmax(ours <= target))
    reached = "" if theirs[-1] <= target else " without reaching it"
    print(f"ours {needed}, SciPy's L-BFGS-B {len(theirs)}{reached}: ratio {needed / len(theirs):.2f}")


def _noise(frames: int, size: int) -> Observation:
    cube = np.random.default_rng(0).standard_normal((frames, size, size), np.float32)
    return Observation.from_arrays(cube, np.linspace(0, 70, frames), load_case("large/ellipse")[0].psf)


def _cost_of(shape: tuple[int, int]) -> tuple[Callable[[], Any], float]:
    tracemalloc.start()
    work = _gradient_of(_noise(*shape))
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return work, peak


def scaling() -> None:
    """Ten times the frames, and ten times the pixels: a gradient's time, and its arrays' memory."""
    _gradient_of(_noise(20, 64))()
    rows = []
    for pair in (((80, 200), (800, 200)), ((200, 100), (2000, 100)), ((80, 200), (80, 632))):
        works, peaks = zip(*map(_cost_of, pair), strict=True)
        # The small one is repeated, so that both meet as much of the machine's drift.
        runs = (lambda small=works[0]: [small() for _ in range(10)], works[1])
        times = np.median([[seconds(run, repeats=1) for run in runs] for _ in range(7)], axis=0)
        rows.append([*(f"{t} × {n} × {n}" for t, n in pair), 10 * times[1] / times[0], peaks[1] / peaks[0]])
    print_table(["from", "to", "time grows", "memory grows"], rows)


def _reconstruction(job: tuple[str, int]) -> float:
    name, cores = job
    observation = load_observation(**BETA_PIC) if name == "beta Pic" else load_case(name)[0]
    started = time.perf_counter()
    reconstruct(observation, cores=cores)
    return time.perf_counter() - started


def _warm_up() -> None:
    reconstruct(simulate_disk(Simulation(size=48, frames=16))[0], cores=1)


def api() -> None:
    """What a second core gains in `reconstruct`, beside what it gains by running two reductions at once."""
    rows = []
    with multiprocessing.get_context("spawn").Pool(2, _warm_up) as pool:
        pool.map(time.sleep, [3, 3], 1)
        for name in ("beta Pic", "large/ellipse"):
            runs = ([(name, 1)], [(name, 2)], [(name, 1)] * 2)
            # The machine drifts by more than is measured here, so the runs take turns.
            rounds = [[np.mean(pool.map(_reconstruction, run, 1)) for run in runs] for _ in range(3)]
            one, two, pair = np.mean(rounds, axis=0)
            rows.append([name, one, two, one / two, 2 * one / pair, pair / two / 2])
    titles = ["case", "one core (s)", "two (s)", "gain", "gain of two processes", "ours over theirs"]
    print_table(titles, rows)
