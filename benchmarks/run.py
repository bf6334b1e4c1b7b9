"""Run the benchmarks. Each returns its figures by name, and measures both sides of each ratio in this one run."""

import argparse
import time

import catalogues
import lifetimes
import manual
import optima
import pictures
import samplers
import solving
import structures
import summaries
import surrogates
import verdicts

BENCHMARKS = {
    work.__name__: work
    for work in (
        manual.machine,
        pictures.pictures,
        solving.against_peers,
        solving.new_parameters,
        solving.many_limits,
        solving.large_system,
        solving.load_sharing,
        solving.importing,
        solving.reports,
        optima.generated_models,
        surrogates.kriging_designs,
        surrogates.kriging_against_egra,
        catalogues.catalogues,
        structures.sized_trusses,
        structures.plates,
        lifetimes.lives_and_fields,
        samplers.monte_carlo,
        samplers.long_run,
        samplers.coverage,
        summaries.statistic_coverage,
        summaries.statistic_optima,
        summaries.buffered_bridge,
        verdicts.calibration,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"by default all: {', '.join(BENCHMARKS)}")
    parser.add_argument("--write", action="store_true", help="put the figures into the manual")
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"Unknown benchmark {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
    for benchmark in options.names or BENCHMARKS:
        started = time.perf_counter()
        figures = BENCHMARKS[benchmark]()
        print(f"== {benchmark}, in {time.perf_counter() - started:.0f} s", flush=True)
        for name, figure in figures.items():
            print(f"{name}: {figure}", flush=True)
            if options.write:
                manual.publish(name, figure)
