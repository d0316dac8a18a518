"""Compute and draw each result of the paper with the numerical solver, learned points on top."""

import argparse
import json
import math
from collections.abc import Callable
from pathlib import Path

from gathershare.envs.core import validation
from gathershare.experiments.paper import generalisations, noise, phase_diagrams, ultimatum
from gathershare.experiments.paper.questions import Drawn
from gathershare.experiments.reporting import pictures
from gathershare.experiments.storing.files import replacing

FIGURES: dict[str, Callable[[int], Drawn]] = {
    "phase_volumes": phase_diagrams.volumes,
    "phase_sections": phase_diagrams.sections,
    "abundance_window": phase_diagrams.abundance,
    "noise_threshold": noise.thresholds,
    "classical_dictator": noise.classical_limit,
    "ultimatum_equivalence": ultimatum.equivalence,
    "ultimatum_rejection": ultimatum.rejection,
    "generalisations": generalisations.thresholds,
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(FIGURES)} (default: all)")
    parser.add_argument(
        "--out", type=Path, default=Path("figures"), help="the folder (default figures)"
    )
    parser.add_argument("--seed", type=int, default=0, help="for learners and random games")


def run(arguments: argparse.Namespace) -> None:
    validation.known_keys("figure", arguments.names, FIGURES)
    seed = validation.integer("seed", arguments.seed, 0)
    out = arguments.out.expanduser()
    out.mkdir(parents=True, exist_ok=True)
    for name in arguments.names or FIGURES:
        figure, findings = FIGURES[name](seed)
        pictures.save(figure, out, name)
        print(out / f"{name}.png")
        for what, value in findings.items():
            print(f"  {what}: {'never' if math.isnan(value) else format(value, '.4g')}", flush=True)
        with replacing(out / f"{name}.json") as file:
            known = {what: None if math.isnan(x) else x for what, x in findings.items()}
            json.dump({"seed": seed, "findings": known}, file, indent=2)
