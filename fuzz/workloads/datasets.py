"""The standard datasets, by name."""

from collections.abc import Iterator

import attrs
from attrs import frozen

from twinbook.engines.errors import InputError
from twinbook.fuzz.workloads import csv_form, exchange_core, spot

NAMES = (*exchange_core.DATASETS, *spot.DATASETS)


@frozen(kw_only=True)
class Dataset:
    """A standard dataset. An option that is left None has its published value."""

    name: str
    seed: int | None = None
    commands: int | None = None  # after FILL; of a spot dataset, the places
    avalanche: bool = False
    interleave: bool = False

    def __attrs_post_init__(self) -> None:
        if self.name not in NAMES:
            raise InputError(f"no dataset named {self.name!r}; choose from {', '.join(NAMES)}")
        if self.is_spot and (self.avalanche or self.interleave):
            raise InputError(
                f"{self.name} has no avalanche mode, and only one symbol to interleave"
            )

    @property
    def is_spot(self) -> bool:
        return self.name in spot.DATASETS

    def workload(self) -> exchange_core.Workload:
        published = exchange_core.DATASETS[self.name]
        seed = published.seed if self.seed is None else self.seed
        commands = self.commands or published.commands
        changes = attrs.evolve(published, seed=seed, commands=commands, avalanche=self.avalanche)
        return exchange_core.Workload(changes)

    def spot_rows(self) -> Iterator[spot.SpotOrder]:
        seed = spot.SEED if self.seed is None else self.seed
        return spot.spot_rows(self.name, seed, self.commands or spot.PLACES)

    def files(self, with_users: bool) -> Iterator[tuple[str, Iterator[bytes]]]:
        """For each file, what to add to the first one's name, and its contents."""
        if self.is_spot:
            if with_users:
                raise InputError(f"{self.name} has no user files")
            yield "", spot.spot_lines(self.spot_rows())
            return
        workload = self.workload()
        order = "interleaved" if self.interleave else "by symbol"
        yield "", csv_form.command_blocks(workload.commands(order))
        if with_users:
            yield "_users2currencies", csv_form.currency_lines(workload)
            yield "_uids_for_symbol", csv_form.user_lines(workload)
            yield "_symbols", csv_form.symbol_lines(workload)
