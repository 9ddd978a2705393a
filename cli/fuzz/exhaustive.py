"""`twinbook fuzz --exhaustive`."""

from typing import Any, NoReturn

from twinbook.cli.common.output import RunPrinter, notice
from twinbook.fuzz.campaign.signals import stop_signals
from twinbook.fuzz.campaign.timer import RunTimer
from twinbook.fuzz.exhaustive.proof import Proof
from twinbook.fuzz.exhaustive.session import run_proof
from twinbook.fuzz.settings import Settings
from twinbook.oracle.explain.wording import counted, rules_words

_STOPS = {
    "finding": "it stopped at a finding",
    "time": "the time ran out",
    "commands": "--commands was reached",
    "interrupted": "it was interrupted",
}
_MERGED = (
    "if sequences of the same length leave both engines with identical memory, only one of them "
    "is extended, because the rest would behave alike. Having equal books is not enough."
)


def _proved(proof: Proof) -> str:
    if not (proved := proof.depth_proved):
        return "Proved: nothing"
    outside = sum(map(proof.alphabet.sequences, range(1, proved + 1))) - proof.sequences
    return (
        f"Proved: from an empty book, the engine agrees with the reference on all "
        f"{counted(proof.sequences, 'sequence')} of up to {counted(proved, 'command')}"
        + f" inside its limits ({outside:,} more lie outside)"
        * (outside > 0)
    )


def _not_proved(proof: Proof) -> str:
    if (proved := proof.depth_proved) == proof.depth:
        return "Not proved: anything longer, or with other values, kinds or rules"
    why = _STOPS[proof.stopped] if proof.stopped else ""
    failed = f"some of length {proof.shortest_failure} fail" if proof.shortest_failure else ""
    return (
        f"Not proved: sequences of {counted(proved + 1, 'command')} or more, because "
        f"{' and '.join(filter(None, (failed, why)))}. Of those, "
        f"{sum(proof.agreed[proved:]):,} were seen to agree"
    )


def _brief_statement(proof: Proof) -> list[str]:
    words = (
        f"{_proved(proof)}. They are made of a few prices, quantities and kinds of command, under "
        "one set of rules."
    )
    return [words] * bool(proof.depth_proved)


def _statement(proof: Proof) -> list[str]:
    alphabet = proof.alphabet.as_dict()
    listed = {name: ", ".join(map(str, values)) for name, values in alphabet.items()}
    return [
        _proved(proof),
        f"  alphabet: one symbol, both sides; prices {listed['prices']}; quantities "
        f"{listed['quantities']}; "
        + (f"owners {listed['owners']} in turn" if alphabet["owners"] else "no owners"),
        f"  kinds: {listed['kinds']}",
        "  ids: a new one at each position; amendments name every earlier one, resting or not",
        f"  commands at each position: {listed['commands_by_position']}",
        f"  rules: {rules_words(proof.rules) if proof.rules.departures() else 'default'}",
        "  compared after every command: outcome, events and book, as far as the engine reports",
        f"  merged: {_MERGED if proof.merges else 'nothing. Each sequence ran from a reset.'}",
        _not_proved(proof),
    ]


def _figures(proof: Proof) -> dict[str, Any]:
    return {
        "depth": proof.depth,
        "depth_proved": proof.depth_proved,
        "sequences": proof.sequences,
        "agreed_by_length": proof.agreed,
        "stopped": proof.stopped,
        "merged": proof.merges,
        "alphabet": proof.alphabet.as_dict(),
        "statement": _statement(proof),
    }


def fuzz_exhaustively(
    settings: Settings, depth: int, timer: RunTimer, printer: RunPrinter
) -> NoReturn:
    def watch(proof: Proof) -> None:
        printer.print_new(proof.findings)
        length = len(proof.agreed)
        share = f"{proof.agreed[-1]:,} of at most {proof.alphabet.sequences(length):,}"
        timer.progress = lambda: f"length {length}: {share} sequences"

    with stop_signals():
        result, proof = run_proof(settings, depth, timer, notice, watch)
    seconds = timer.budget.spent()
    figures: dict[str, Any] = {"seconds": round(seconds, 3), "seed": settings.seed}
    if proof is None:
        printer.finish(result, figures | {"rules": None, "exhaustive": None}, f"{seconds:.1f} s")
    printer.print_new(proof.findings)
    figures |= {"rules": proof.rules.as_dict(), "exhaustive": _figures(proof)}
    words = f"{seconds:.1f} s, proved to depth {proof.depth_proved} of {proof.depth}"
    untested = [f"{_not_proved(proof)}."] * (proof.depth_proved < proof.depth)
    statement = _statement(proof) if printer.verbose else _brief_statement(proof)
    printer.finish(result, figures, words, untested, statement)
