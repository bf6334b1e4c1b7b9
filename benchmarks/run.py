"""Run every benchmark, or those named. Both sides of each ratio are measured in this one run."""

import sys

import catalogues
import lifetimes
import optima
import samplers
import solving
import structures
import summaries
import surrogates
import verdicts

BENCHMARKS = {
    work.__name__: work
    for work in (
        solving.against_peers,
        solving.new_parameters,
        solving.many_limits,
        solving.large_system,
        solving.load_sharing,
        solving.importing,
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
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        raise SystemExit(f"Unknown benchmark {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
    for name in sys.argv[1:] or BENCHMARKS:
        print(name.replace("_", " "))
        BENCHMARKS[name]()
