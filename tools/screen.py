"""A real Blender window under Xvfb, with a mouse and a keyboard."""

import json
import os
import shutil
import struct
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from PIL import Image

SIZE = (1280, 800)
_PATIENCE = 60


@dataclass(frozen=True)
class Screen:
    folder: Path
    environment: dict[str, str]
    blender: subprocess.Popen

    def send(self, *words: object, pause: float = 0.7) -> None:
        subprocess.run(["xdotool", *map(str, words)], env=self.environment, check=True)
        time.sleep(pause)

    def hover(self, x: int, y: int) -> None:
        """Blender finds the button under the pointer only when that moves."""
        self.send("mousemove", x - 1, y, "sleep", 0.25, "mousemove", x, y, pause=0.35)

    def click(self, x: int, y: int, times: int = 1) -> None:
        self.hover(x, y)
        self.send("click", "--repeat", times, "--delay", 80, 1)

    def state(self) -> dict[str, Any]:
        return dict(json.loads((self.folder / "state.json").read_text()))

    def expect(self, what: str, **wanted: Any) -> dict[str, Any]:
        """Wait for the scene to have these values."""
        deadline, state = time.monotonic() + _PATIENCE, {}
        while time.monotonic() < deadline:
            if (self.folder / "state.json").exists():
                state = self.state()
                if all(state[name.replace("_", " ")] == value for name, value in wanted.items()):
                    print(f"ok  {what}", flush=True)
                    return state
            time.sleep(0.1)
        self.picture().save(self.folder / "failure.png")
        sys.exit(f"Failed: {what}. Expected {wanted} but found {state}. See {self.folder / 'failure.png'}.")

    def picture(self) -> Image.Image:
        """From Xvfb's frame buffer, an XWD file: Blender's own screenshot is black here."""
        data = (self.folder / "Xvfb_screen0").read_bytes()
        header = struct.unpack_from(">25I", data)
        return Image.frombytes("RGB", SIZE, data[header[0] + 12 * header[19] :], "raw", "BGRX", header[12])


@contextmanager
def opened(blender: list[str], archive: Path, folder: Path) -> Iterator[Screen]:
    """With the zip installed into an empty profile."""
    if missing := [name for name in ("Xvfb", "xdotool", blender[0]) if not shutil.which(name)]:
        sys.exit(f"This needs {', '.join(missing)}. On Debian: apt-get install xvfb xdotool blender python3-numpy")
    profile = folder / "profile"
    shutil.rmtree(profile, ignore_errors=True)
    profile.mkdir(parents=True)
    (folder / "state.json").unlink(missing_ok=True)
    files = [shutil.copy(path, profile) for path in (archive, Path(__file__).with_name("window_probe.py"))]
    with ExitStack() as running:

        def start(*command: object, **options: Any) -> subprocess.Popen:
            process = running.enter_context(subprocess.Popen(list(map(str, command)), **options))
            running.callback(process.terminate)
            return process

        screen = ("-screen", 0, f"{SIZE[0]}x{SIZE[1]}x24", "-nolisten", "tcp")
        server = start("Xvfb", "-displayfd", 1, "-fbdir", folder, *screen, stdout=subprocess.PIPE, text=True)
        assert server.stdout
        environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
        environment |= {"DISPLAY": ":" + server.stdout.readline().strip(), "BLENDER_USER_RESOURCES": str(profile)}
        environment["FOLLOWTHROUGH_STATE"] = str(folder / "state.json")
        subprocess.run(
            [*blender, "-c", "extension", "install-file", "-r", "user_default", "-e", files[0]],
            env=environment,
            check=True,
        )
        log = running.enter_context((folder / "blender.log").open("w"))
        window = start(*blender, "-p", 0, 0, *SIZE, "--python", files[1], env=environment, stdout=log, stderr=log)
        yield Screen(folder, environment, window)
