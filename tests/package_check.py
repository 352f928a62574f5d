"""Installs the product outside the checkout, as a user would, and runs it: python -m tests.package_check"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from stream_app.sandbox.child import Child
from tests.rig.commands import command_environment, http_get, wait_until

ROOT = Path(__file__).parents[1]


def run(*command, cwd):
    return subprocess.run(
        command, cwd=cwd, env=command_environment(), check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def check(bin_folder, folder):
    location = run(bin_folder / "python", "-c", "import stream_app; print(stream_app.__file__)", cwd=folder)
    assert location.startswith(str(folder)), location
    alerts = map(json.loads, run(bin_folder / "cds-alarm", "replay", "quotes.csv", cwd=folder).splitlines())
    assert "raised" in {alert["kind"] for alert in alerts}

    (log := folder / "demo.log").unlink(missing_ok=True)
    command = ["sh", "-c", 'cd "$0" && exec "$1" demo', folder, bin_folder / "cds-alarm"]
    with Child("the demo", command, log, command_environment()) as demo:
        port = int(wait_until(lambda: re.search(r"Desk: +http://[\d.]+:(\d+)", demo.output()), 120, alive=[demo])[1])
        wait_until(lambda: "Tinfoil" in http_get(port, "/api/v1/names?status=alarm")[1], 180, alive=[demo])
        assets = re.findall(r'(?:src|href)="([^"#]+\.\w+)"', http_get(port, "/")[1])
        assert assets
        assert {http_get(port, f"/{asset.lstrip('./')}")[0] for asset in assets} == {200}
        assert demo.stop() == 0


def installed_files(folder):
    (package,) = folder.glob("venv/lib/*/site-packages/stream_app")
    return {path: path.read_bytes() for path in package.rglob("*.*") if "__pycache__" not in path.parts}


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        bin_folder = folder / "venv" / "bin"
        shutil.copy(ROOT / "examples" / "quotes.csv", folder)
        run(sys.executable, "-m", "venv", "--without-pip", "venv", cwd=folder)
        pip = (sys.executable, "-m", "pip", "--python", bin_folder / "python", "--quiet", "--disable-pip-version-check")
        run(*pip, "wheel", "--no-deps", ROOT, cwd=folder)
        (wheel,) = folder.glob("*.whl")
        run(*pip, "install", "--no-compile", "--constraint", ROOT / "constraints.txt", f"{wheel}[demo]", cwd=folder)
        check(bin_folder, folder)
        print("The wheel works.")
        from_wheel = installed_files(folder)
        run(*pip, "install", "--no-deps", "--force-reinstall", f"git+{ROOT.resolve().as_uri()}", cwd=folder)
        if installed_files(folder) == from_wheel:  # A second run would show nothing new.
            assert run(bin_folder / "cds-alarm", "--version", cwd=folder).startswith("cds-alarm ")
            print(f"The git URL installs the same {len(from_wheel)} files as the wheel.")
        else:
            check(bin_folder, folder)
            print("The git URL works.")


if __name__ == "__main__":
    main()
