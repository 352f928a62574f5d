"""`cds-alarm backtest`."""

import sys
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_app.cli.inputs import reads_files
from stream_app.cli.options import Config, Curves, DetectorOption, ModelOption, RatingEvents, Shares, date_option
from stream_app.cli.output import cell_text, notes, print_results
from stream_app.errors import CannotRunError

if TYPE_CHECKING:
    from stream_app.backtest.run import Backtest
    from stream_app.backtest.scoring import Score
    from stream_app.downgrade.settings import DowngradeSettings
    from stream_app.files.reader import Reader

FITTED = "# The weights of the downgrade model, from `cds-alarm backtest --fit`."


@reads_files
def backtest(
    reader: "Reader",
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="QUOTES... RATINGS",
            help="Files of quotes, and last the rating actions to score against. After a single file of quotes, "
            "those of --events will do.",
        ),
    ],
    events: RatingEvents = None,
    shares: Shares = None,
    coverage: Annotated[
        Path | None, typer.Option(metavar="FILE", help="When each name's ratings are complete: entity, from, to.")
    ] = None,
    defaults: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Defaults: time, entity. Else the ratings of D and SD.")
    ] = None,
    since: Annotated[
        datetime | None, date_option("--from", help="Score from this day on, and fit only on what was known before.")
    ] = None,
    fit: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="Fit the downgrade model first, and write its settings.")
    ] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also write a page with plots.")] = None,
    detector: DetectorOption = None,
    sensitivity: Annotated[float | None, typer.Option(help="Higher alarms sooner. 1 unless given.")] = None,
    curves: Curves = None,
    model: ModelOption = None,
    config: Config = None,
) -> None:
    """Score the alarms and the probabilities against rating downgrades, beside chance and simpler rules.

    ```
    cds-alarm backtest quotes.csv ratings.csv --report backtest.html
    cds-alarm backtest quotes.csv ratings.csv --events ratings.csv --from 2024-01-01
    ```
    """
    from stream_app.backtest.rating_record import rating_record
    from stream_app.backtest.reading import quotes_and_facts
    from stream_app.backtest.report import render_report
    from stream_app.backtest.run import fit_model, run_backtest
    from stream_app.settings import load_settings

    flags = {"detection.detector": detector, "detection.sensitivity": sensitivity, "pricing.model": model}
    settings = load_settings(config, flags)
    detection = settings.detection
    if sensitivity is not None and detection.detector == "paper":
        notes.print("--sensitivity does not apply to names under the paper's detector")
    _check_outputs(report, fit)
    quotes, ratings = (files[:-1], files[-1:]) if len(files) > 1 else (files, events or [])
    if not ratings:
        raise CannotRunError("give the file of rating actions after the quotes")

    actual = reader.credit_events(ratings)
    seen = actual if events == ratings or (fit and not events) else reader.credit_events(events or ())
    record = rating_record(
        [*actual, *reader.defaults([defaults] if defaults else ())],
        reader.coverage([coverage]) if coverage else None,
        since and since.date(),
    )
    pricer, batches, facts = quotes_and_facts(reader, quotes, curves, lambda: seen, shares, settings.pricing)
    if fit:
        kept = list(batches)
        weights, batches = fit_model(kept, pricer, record, detection, facts), iter(kept)
        detection = detection.model_copy(update={"downgrade": weights})
        _write(fit, _as_toml(weights))
        caveat = "" if since else " The scores are on the history that they were fitted to: see --from."
        notes.print(f"The weights are in {fit}.{caveat}")
    result = run_backtest(batches, pricer, record, detection, facts, for_report=report is not None)

    if not seen:
        notes.print("The detector was scored without the ratings. To let it see the past ones, give them as --events.")
    for caution in result.cautions():
        notes.print(cell_text(caution))
    if report:
        read = [*files, *(events or ()), *(shares or ()), *filter(None, (coverage, defaults)), *(curves or ())]
        _write(report, render_report(result, [path.name for path in dict.fromkeys(read)]))
        notes.print(f"The report is in {report}")
    if sys.stdout.isatty():
        _print_tables(result)
    else:
        print_results(result.results(), ())


def _check_outputs(report: Path | None, fit: Path | None) -> None:
    """A mistake such as `--report quotes.csv` must not cost the user a file."""
    for flag, path, suffixes in (("--report", report, (".html", ".htm")), ("--fit", fit, (".toml",))):
        if path and path.suffix.lower() not in suffixes:
            raise CannotRunError(f"{flag} takes the name of a file that ends in {suffixes[0]}, not {path}")
        if path and not path.parent.is_dir():
            raise CannotRunError(f"cannot write {path}: there is no folder {path.parent}")
    if fit and fit.is_file() and (text := fit.read_bytes()) and not text.startswith(FITTED.encode()):
        raise CannotRunError(f"{fit} holds other settings, which --fit would overwrite: name a new file")


def _write(path: Path, text: str) -> None:
    try:
        path.write_text(text, "utf-8", errors="replace")
    except OSError as error:
        raise CannotRunError(f"cannot write {path}: {error.strerror}") from None


def _as_toml(weights: "DowngradeSettings") -> str:
    lines = [FITTED]
    for table, values in weights.model_dump().items():
        lines += ["", f"[detection.downgrade.{table}]", *(f"{name} = {value}" for name, value in values.items())]
    return "\n".join(lines) + "\n"


def _print_tables(result: "Backtest") -> None:
    """The names first, so that the overall figures stay on the screen."""
    from stream_app.backtest.scoring import MEASURES, score

    def row(subject: str, label: str, found: "Score", intervals: bool) -> dict[str, str]:
        cells = {subject: label, "Cuts": f"{found.downgrades:,}"}
        for key, (_, title, style) in MEASURES.items():
            value, interval = found.estimates[key].texts(style)
            cells[title] = f"{value} ({interval})" if intervals and interval else value
        return cells

    names = [row("Name", name, score([outcome]), False) for name, outcome in result.detector.outcomes.items()]
    rules = [row("Rule (95% intervals)", t.rule, t.overall, True) for t in (result.detector, *result.benchmarks)]
    for table in (names, rules):
        print_results(table, list(table[0]))
    if (overall := result.detector.overall).defaults:
        print(f"Defaults with an alert in their last year: {overall.defaults_warned:,} of {overall.defaults:,}")
    if (auc := result.forecasts.auc) is not None:
        fifths = ", ".join(f"{forecast:.0%}/{observed:.0%}" for forecast, observed in result.forecasts.calibration)
        print(f"Probabilities: area under the curve {auc:.2f}; forecast/observed by fifth {fifths}")
