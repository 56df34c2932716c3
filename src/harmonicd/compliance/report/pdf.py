"""Prints the report's page through an installed Chrome, Edge or Chromium."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Final

from harmonicd.diagnostics import HarmonicdError

_PROGRAMS: Final = (
    *("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome"),
    *("microsoft-edge", "microsoft-edge-stable", "msedge"),
)
# Windows and macOS do not put browsers on PATH.
_WINDOWS_FOLDERS: Final = "PROGRAMFILES", "PROGRAMFILES(X86)", "LOCALAPPDATA"
_ON_WINDOWS: Final = "Google/Chrome/Application/chrome.exe", "Microsoft/Edge/Application/msedge.exe"
_ON_MACOS: Final = "Google Chrome", "Microsoft Edge", "Chromium"
_FLAGS: Final = "--headless", "--no-pdf-header-footer", "--disable-background-networking"
_TIMEOUT_S: Final = 120


def find_browser() -> str:
    folders = filter(None, map(os.environ.get, _WINDOWS_FOLDERS))
    places = [
        *_PROGRAMS,
        *(f"{folder}/{name}" for folder in folders for name in _ON_WINDOWS),
        *(f"/Applications/{name}.app/Contents/MacOS/{name}" for name in _ON_MACOS),
    ]
    if browser := next(filter(None, map(shutil.which, places)), None):
        return browser
    raise HarmonicdError(
        "a .pdf report is printed through Chrome, Edge or Chromium, and none was found; install "
        "one, or write an .html report and print that"
    )


def print_page(html: bytes, target: Path) -> bytes:
    """Print the page to PDF. The work is done in the target's folder, since a browser that is
    installed as a snap cannot see the system's temporary folder."""
    browser, cause = find_browser(), ""
    with tempfile.TemporaryDirectory(
        prefix="harmonicd-", dir=target.resolve().parent, ignore_cleanup_errors=True
    ) as name:
        page, pdf = Path(name, "report.html"), Path(name, "report.pdf")
        page.write_bytes(html)
        command = [browser, *_FLAGS, f"--user-data-dir={name}/profile"]
        command += [f"--print-to-pdf={pdf}", page.as_uri()]
        # The sandbox fails for root and in containers. The page has no script, so it needs none.
        for extra in ([], ["--no-sandbox"]):
            try:
                done = subprocess.run([*command, *extra], capture_output=True, timeout=_TIMEOUT_S)
            except subprocess.TimeoutExpired:
                cause = f"it took over {_TIMEOUT_S} s"
                break
            if pdf.exists() and (content := pdf.read_bytes()).rstrip().endswith(b"%%EOF"):
                return content
            cause = " ".join(done.stderr.decode(errors="replace").split())[-200:]
    raise HarmonicdError(f"cannot write {target}: {browser} printed nothing ({cause})")
