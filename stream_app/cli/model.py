"""`cds-alarm model`: each model on its own, from files."""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from stream_app.cli.inputs import priced_quotes, reads_files
from stream_app.cli.options import Config, Curves, ModelOption, date_option
from stream_app.cli.output import notes, print_results
from stream_app.errors import CannotRunError

if TYPE_CHECKING:
    from stream_app.files.reader import Reader

model = typer.Typer(
    no_args_is_help=True,
    help="""Run one model on files: SA-CCR, a term structure, Merton, or the transition matrix.

```
cds-alarm model saccr examples/models/netting-sets.jsonl
```
""",
)

_SACCR_COLUMNS = {
    "netting-set": ("currency", "ead", "replacement_cost", "pfe", "add_on", "multiplier", "margined"),
    "hedging-set": ("asset_class", "hedging_set", "add_on"),
    "trade": ("trade", "risk", "adjusted_notional", "delta", "maturity_factor", "supervisory_factor", "add_on"),
}
_PD_YEARS = (5, 10)


@model.command()
@reads_files
def saccr(
    reader: "Reader",
    netting_sets: Annotated[list[Path], typer.Argument(metavar="NETTING_SETS...", help="Files of JSON Lines.")],
    cap: Annotated[
        Literal["basel", "eu"] | None,
        typer.Option(
            help="Whether the cap of a margined set counts variation margin (basel, the default) or not (eu)."
        ),
    ] = None,
    by: Annotated[Literal["netting-set", "hedging-set", "trade"], typer.Option(help="What a row is.")] = "netting-set",
    config: Config = None,
) -> None:
    """Print each netting set's exposure at default under SA-CCR, with its parts.

    ```
    cds-alarm model saccr examples/models/netting-sets.jsonl --cap eu
    cds-alarm model saccr examples/models/netting-sets.jsonl --by trade
    ```
    """
    from stream_app.events.netting_set import NettingSet
    from stream_app.exposure.parts import parts_of
    from stream_app.settings import load_settings

    rule = load_settings(config, {"exposure.cap": cap}).exposure.cap
    parts = reader.computed(netting_sets, NettingSet, lambda netting_set: parts_of(netting_set, rule, by))
    print_results((row for rows in parts for row in rows), ("time", "entity", "netting_set", *_SACCR_COLUMNS[by]))


@model.command()
@reads_files
def term_structure(
    reader: "Reader",
    quotes: Annotated[list[Path], typer.Argument(metavar="QUOTES...", help="Files of quotes at one or more tenors.")],
    as_of: Annotated[datetime | None, date_option(help="Use the quotes up to this day's close. Else all.")] = None,
    curves: Curves = None,
    model: ModelOption = None,
    config: Config = None,
) -> None:
    """Print each name's bootstrapped intensity, survival and risk-neutral PD by tenor, from its latest quotes.

    ```
    cds-alarm model term-structure examples/models/tenors.csv --curves examples/curves.jsonl
    ```
    """
    from stream_app.events.times import close_of, day_of_date
    from stream_app.pricing.latest_structures import latest_structures
    from stream_app.settings import load_settings

    pricer, batches = priced_quotes(reader, quotes, curves, load_settings(config, {"pricing.model": model}))
    rows = list(latest_structures(pricer, batches, close_of(day_of_date(as_of.date())) if as_of else None))
    if as_of and not rows:
        raise CannotRunError(f"no usable quote is dated {as_of.date()} or earlier")
    # A terminal shows only as much as it takes to tell one name's curves apart.
    kinds = [field for field in ("seniority", "currency", "pd_source") if len({getattr(r, field) for r in rows}) > 1]
    print_results(rows, ("time", "entity", *kinds, "tenor", "spread_bp", "years", "intensity", "pd", "flags"))


@model.command()
@reads_files
def merton(
    reader: "Reader",
    firms: Annotated[list[Path], typer.Argument(metavar="FIRMS...", help="Files of equity values and debts.")],
    config: Config = None,
) -> None:
    """Print each firm's assets, their volatility, its distance to default and its risk-neutral PD.

    A firm with `accounting_noise_pct` takes Duffie and Lando's model, and the others Merton's.

    ```
    cds-alarm model merton examples/models/firms.csv
    ```
    """
    from stream_app.credit_models.firm_quote import fit_firm, quote_from_fit
    from stream_app.events.firm import Firm
    from stream_app.events.times import format_time, parse_time
    from stream_app.settings import load_settings

    settings = load_settings(config).sources

    def result(firm: Firm) -> dict[str, object]:
        fit = fit_firm(firm)
        quote = quote_from_fit(firm, fit, settings)
        heading = {"time": format_time(parse_time(firm.time)), "entity": quote.entity, "tenor": quote.tenor}
        return heading | fit._asdict() | {"spread_bp": quote.spread_bp, "pd_source": quote.pd_source}

    columns = ("time", "entity", "tenor", "assets", "asset_volatility", "distance_to_default", "pd", "pd_source")
    print_results(reader.computed(firms, Firm, result), columns)


@model.command()
def transitions(
    z: Annotated[float, typer.Option("--z", help="The credit-cycle index today. Below 0 is bad; 0 is average.")] = 0,
    config: Config = None,
) -> None:
    """Print next year's transition matrix, conditioned on the credit cycle, with each grade's PD over 5 and 10 years.

    The long-run matrix and the cycle's parameters are the settings under `[staging.cycle]`.

    ```
    cds-alarm model transitions --z -2
    ```
    """
    import math

    from stream_app.credit_models.cycle import CreditCycle
    from stream_app.credit_models.settings import MAX_INDEX
    from stream_app.settings import load_settings

    if not abs(z) <= MAX_INDEX:
        raise CannotRunError(f"--z must be from {-MAX_INDEX:g} to {MAX_INDEX:g}, not {z:g}")
    settings = load_settings(config).staging.cycle
    cycle, states = CreditCycle(settings), (*settings.transitions, "default")

    def rows() -> Iterator[dict[str, object]]:
        # abs() turns -0.0 into 0.0.
        for grade, rates in zip(settings.transitions, abs(cycle.conditioned_matrix(z)).tolist(), strict=True):
            intensities = cycle.intensities(settings.pds[grade], z, grade)
            pds = {f"pd_{years}y": -math.expm1(-intensities[:years].sum()) for years in _PD_YEARS}
            yield {"from": grade, **dict(zip(states, rates, strict=True)), **pds}

    print_results(rows(), ("from", *states, *(f"pd_{years}y" for years in _PD_YEARS)), decimals=4)
    notes.print(f"Real-world probabilities, as fractions, at Z = {z:g}")
