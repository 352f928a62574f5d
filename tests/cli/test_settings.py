import pytest

from stream_app.errors import CannotRunError
from stream_app.settings import load_settings

FILE = 'broker = "file:1"\nport = 1\nhost = "file"\n[kafka]\nprefix = "file"\npartitions = 9\n'


def test_flags_win_over_variables_which_win_over_the_file(tmp_path, monkeypatch):
    (config := tmp_path / "a.toml").write_text(FILE)
    for name, value in {"BROKER": "variable:1", "PORT": "2", "KAFKA__PREFIX": "variable"}.items():
        monkeypatch.setenv(f"CDS_ALARM_{name}", value)
    settings = load_settings(config, {"broker": "flag:1", "port": None})
    assert (settings.broker, settings.port, settings.host) == ("flag:1", 2, "file")
    assert (settings.kafka.prefix, settings.kafka.partitions) == ("variable", 9)


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\r")])
def test_a_file_saved_on_another_system_reads_the_same(tmp_path, encoding, newline):
    (config := tmp_path / "a.toml").write_text(FILE, encoding, newline=newline)
    assert load_settings(config).kafka.partitions == 9


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"[detection]\nsensitivty = 2", "detection.sensitivty: unknown key"),
        (b"_env_file = 'x'", "_env_file: unknown key"),
        (b"broker = 'kafka://a:9092'", "write HOST:PORT"),
        (b"version = 2", "version: Input should be 1"),
        (b"[kafka]\npassword = 'hunter2'", "SASL needs all of"),
        (b"\n\nbroker = ", "not valid TOML"),
        (b"\n# caf\xe9", "line 2: not UTF-8"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause_and_no_secret(tmp_path, content, message):
    (config := tmp_path / "a.toml").write_bytes(content)
    with pytest.raises(CannotRunError, match=message) as refusal:
        load_settings(config)
    assert "a.toml" in str(refusal.value)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("name", ["CDS_ALARM_BROKR", "CDS_ALARM_KAFKA_PREFIX", "CDS_ALARM_KAFKA__PREFX"])
def test_an_unknown_variable_is_an_error(monkeypatch, name):
    monkeypatch.setenv(name, "x")
    with pytest.raises(CannotRunError, match=r"is not a setting|unknown key"):
        load_settings()
