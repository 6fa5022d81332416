"""Rerun the experiments of the paper's numerical section, and draw its convergence figures.

python -m benchmarks.paper --quick      a few minutes: one seed, short time limits, smaller SDPs
python -m benchmarks.paper              the paper's sizes, seeds and limits: several hours
"""

import argparse
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import phsys
from phsys.numerics.threads import blas_threads_for
from phsys.solvers import EAO, CheckProblem, EAOCheck, Monitor, Problem, SDPCheck
from tests.truth import matrices

from . import measure
from .measure import heading, row

Histories = dict[str, np.ndarray]
timed = partial(measure.timed, repeats=1)


@dataclass(frozen=True)
class Run:
    """How much to do, and where the figures go."""

    quick: bool
    out: Path

    def pick(self, quick: Any, full: Any) -> Any:
        return quick if self.quick else full

    def draw(self, name: str, panels: dict[str, Histories]) -> None:
        figure = Figure(figsize=(3.8 * len(panels) + 3.2, 3.8), layout="constrained")
        for ax, (title, histories) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels.items()):
            for label, history in histories.items():
                dashed = label.endswith("= 0") or "IPM" in label
                ax.loglog(history[:, 0], 100 * history[:, 1], "--" if dashed else "-", label=label)
            ax.set(title=title, xlabel="Time [s]", ylabel="Relative error [%]")
            ax.grid(True, alpha=0.3)
            ax.legend(
                fontsize="small",
                **({"loc": "upper left", "bbox_to_anchor": (1, 1)} if len(histories) > 4 else {}),
            )
        figure.savefig(self.out / f"paper_{name}.png", dpi=80)


def trace(solver: Any, model: Any, seconds: float, until: float = 0.0) -> np.ndarray:
    """Run an algorithm itself, even on a passive model, and return its rows of seconds and error."""
    monitor = Monitor(seconds, callback=lambda progress: progress.relative_error <= until)
    kind = CheckProblem if isinstance(solver, EAOCheck) else Problem
    with blas_threads_for(model.nstates):
        solver.solve(kind(matrices(model), monitor=monitor))
    return np.array(monitor.history)


def last(history: np.ndarray) -> str:
    return f"{100 * history[-1, 1]:.3g} % in {history[-1, 0]:.3g} s, {len(history)} iterations"


def form_error(model: Any, solver: Any = None) -> str:
    form, seconds = timed(phsys.StateSpaceBR(model).to_sph, solver)
    return f"{100 * Problem(matrices(model)).relative_error(matrices(form)):.1g} % in {seconds:.2g} s"


def small(run: Run) -> None:
    model = phsys.examples.small_system()
    model.check_bounded_real("sdp")  # cvxpy's import is not part of any time
    default = f"peak 6.44 in {timed(model.check_bounded_real)[1]:.1g} s"
    for name, solver, paper in (
        ("SDP", "sdp", "4.31 % in 0.7 s"),
        ("Algorithm 1", "eao", "4.32 % in 0.12 s"),
    ):
        report, seconds = timed(model.check_bounded_real, solver)
        row(f"small: {name}", paper, f"{100 * report.residual:.2f} % in {seconds:.2g} s", default)
    best = model.nearest_br().correction
    default = f"{100 * best.relative_error:.3f} % in {best.seconds:.1g} s"
    histories = {}
    for inner, paper in (
        ("fgm", "3.48 % in under 0.5 s, about 350 iterations"),
        ("ipm", "3 to 4 iterations in 1 s"),
    ):
        for init in ("identity", "sdp", "eao"):
            label = f"EAO-{inner.upper()}({init})"
            histories[label] = model.nearest_br(EAO(inner, init)).correction.history
            row(f"small: {label}", paper, last(histories[label]), default)
    run.draw("small", {"The small system": {**histories, "default": best.history}})

    def changes(weights: tuple[float, ...], solver: str) -> str:
        found = model.nearest_br(solver, metric=phsys.Frobenius(weights)).correction.matrix_changes
        return ", ".join(f"{100 * change:.2f}" for change in found.values()) + " %"

    for weights, paper in (
        ((1, 1, 1, 1), "2.29, 5.62, 22.69, 43.21 %"),
        ((0.5, 2, 5, 20), "4.94, 5.58, 6.33, 5.12 %"),
    ):
        row(f"small: A to D, weights {weights}", paper, changes(weights, "eao-fgm"), changes(weights, "auto"))


def ladder(run: Run) -> None:
    model = phsys.StateSpaceBR(phsys.examples.rlc_ladder(200).cayley_to_scattering())
    default, exact = form_error(model), model.to_sph()
    row("ladder: SDP", "1.3e-11 % in 23.6 min", "not run" if run.quick else form_error(model, "sdp"), default)
    # The paper refines a form that inverting Q left 6.7e-4 % off; here the same error is put into Q.
    noise = np.random.default_rng(0).standard_normal(exact.Q.shape)
    noise = (noise + noise.T) * 6.7e-6 * np.linalg.norm(exact.Q) / np.linalg.norm(noise + noise.T)
    rough = phsys.ScatteringPH(exact.J, exact.R, exact.Q + noise, exact.F, exact.P, exact.D)
    panels: dict[str, Histories] = {"Algorithm 1": {}, "Algorithm 2, refining a form": {}, "Algorithm 2": {}}
    first, refining, second = panels.values()
    for beta in (0.5, 0.0):
        name, on = f"beta = {beta:g}", beta > 0
        first[name] = trace(EAOCheck(beta=beta, ease=False, max_iterations=10**6), model, run.pick(8, 300))
        row(f"ladder: Algorithm 1, {name}", "0.47 % in 5 min" * on, last(first[name]), default)
        refining[name] = trace(EAO(beta=beta, init=rough, delta=0), model, run.pick(10, 20), until=1e-15)
        row(f"ladder: refining, {name}", "1e-13 % in 20 s" * on, last(refining[name]), default)
        for init in ("identity", "eao"):
            headline = on and init == "identity"
            label, seconds = f"{init}, {name}", 180 if headline else run.pick(10, 60)
            second[label] = trace(EAO(beta=beta, init=init), model, seconds, until=1.5e-3)
            row(
                f"ladder: EAO-FGM({init}), {name}", "0.15 % in 1 min" * headline, last(second[label]), default
            )
    run.draw("ladder", panels)


def scaling(run: Run) -> None:
    papers = {
        (10, 5): ("0.33 s", "0.30 s"),
        (25, 15): ("1.28 s", "1.52 s"),
        (50, 25): ("29.9 s", "36.7 s"),
        (75, 40): ("142 s", "180 s"),
        (100, 50): ("8.3 min", "11.1 min"),
    }
    for (n, m), paper in list(papers.items())[: run.pick(2, 5)]:
        for noise in (0, 1):
            models = [
                phsys.examples.synthetic(n, m, noise, seed)
                for seed in range(run.pick(1, 10 if n < 100 else 5))
            ]
            times = [
                np.mean([timed(model.check_bounded_real, solver)[1] for model in models])
                for solver in (SDPCheck(), None)
            ]
            row(f"SDP at ({n}, {m}), noise {noise}", paper[noise], f"{times[0]:.2g} s", f"{times[1]:.1g} s")


def accuracy(run: Run) -> None:
    papers = {
        (100, 50): {1e-2: "0.53 s, 4", 1e-3: "6.2 s, 37", 1e-4: "43 s, 172", 1e-5: "231 s, 369"},
        (200, 100): {1e-2: "1.95 s, 3", 1e-3: "27.1 s, 27.6", 1e-4: "253 s, 160"},
    }
    for (n, m), paper in papers.items():
        goals = list(paper)[: run.pick(-1, None)]  # the last takes longer than all the others
        models = [phsys.examples.synthetic(n, m, 0, seed) for seed in range(run.pick(1, 10))]
        histories = [trace(EAO(), model, run.pick(200, 1200), until=goals[-1]) for model in models]
        default = form_error(models[0])
        for goal in goals:
            steps = np.array([np.searchsorted(-history[:, 1], -goal) for history in histories])
            ours = "not reached"
            if all(step < len(history) for step, history in zip(steps, histories)):
                seconds = np.mean([history[step, 0] for step, history in zip(steps, histories)])
                ours = f"{seconds:.3g} s, {steps.mean() + 1:g} iterations"
            row(f"EAO-FGM to {100 * goal:g} % at ({n}, {m})", f"{paper[goal]} iterations", ours, default)


def inner(run: Run) -> None:
    panels: dict[str, Histories] = {}
    for n, m in ((25, 10), (50, 25)):
        models = [phsys.examples.synthetic(n, m, 0.1, seed) for seed in range(run.pick(1, 10))]
        limit, means, ends = run.pick(10, 60), {}, []
        for label, solver in (("EAO-FGM", "eao-fgm"), ("EAO-IPM", "eao-ipm"), ("default", "auto")):
            histories = [model.nearest_br(solver, time_limit=limit).correction.history for model in models]
            times = np.geomspace(max(h[0, 0] for h in histories), max(h[-1, 0] for h in histories), 200)
            means[label] = np.c_[times, np.mean([np.interp(times, *h.T) for h in histories], axis=0)]
            ends.append(f"{100 * means[label][-1, 1]:.3g} % in {times[-1]:.2g} s")
        row(
            f"FGM against IPM at ({n}, {m}), noise 0.1",
            "FGM is quicker",
            "FGM {}, IPM {}".format(*ends),
            ends[2],
        )
        panels[f"n = {n}, m = {m}"] = means
    run.draw("inner", panels)


def main() -> None:
    experiments = {function.__name__: function for function in (small, ladder, scaling, accuracy, inner)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--only", nargs="+", choices=experiments, default=list(experiments))
    parser.add_argument("--out", type=Path, default=Path("build/paper"), help="the folder for the figures")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    heading("Experiment", "Paper", "phsys, same algorithm", "phsys, default solver")
    for name in arguments.only:
        experiments[name](Run(arguments.quick, arguments.out))


if __name__ == "__main__":
    main()
