"""What a command that reads files writes to standard error."""

from types import SimpleNamespace

from stream_app.cli import reading_report


def test_in_a_log_only_a_long_run_shows_progress_and_only_now_and_then(monkeypatch, capsys):
    monkeypatch.setattr(reading_report, "time", SimpleNamespace(monotonic=lambda: second))
    report = reading_report.ConsoleReport()
    for second in range(41):
        report.progress("Staging", second, 40)
    assert capsys.readouterr().err.splitlines() == ["Staging: 38%", "Staging: 75%"]
