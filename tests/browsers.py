"""Chromium and Firefox, behind the few methods of a Playwright page that the tests use."""

import base64
import json
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager

import pytest

_KEYS = {"Enter": "\ue007", "ArrowUp": "\ue013", "ArrowRight": "\ue014", "ArrowDown": "\ue015"}
_PREFERENCES = {
    "marionette.port": 0,
    "network.dns.disabled": True,
    "browser.newtabpage.enabled": False,
}


def program(*names):
    if not (found := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip(f"needs {names[0]} on PATH")
    return found


@contextmanager
def chromium():
    path = program("chromium", "chromium-browser")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path)


@contextmanager
def watched_page(browser, **options):
    """A page without a network, which must log nothing and ask for nothing."""
    page = browser.new_context(offline=True, **options).new_page()
    trouble = []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on("dialog", trouble.append)
    local = ("file:", "blob:", "data:", "about:")
    page.on("request", lambda own: own.url.startswith(local) or trouble.append(own.url))
    yield page
    page.context.close()
    assert trouble == []


@contextmanager
def firefox(profile):
    path = program("firefox-esr", "firefox")
    lines = (f"user_pref({json.dumps(k)}, {json.dumps(v)});" for k, v in _PREFERENCES.items())
    (profile / "user.js").write_text("\n".join(lines))
    command = [path, "--headless", "--marionette", "--no-remote", "--profile", profile]
    port = profile / "MarionetteActivePort"
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            until(lambda: port.exists() and port.read_text())
            with socket.create_connection(("127.0.0.1", int(port.read_text())), 120) as line:
                yield FirefoxPage(line.makefile("rwb"))
        finally:
            process.terminate()


def until(found):
    """Wait for a true value, and return it."""
    deadline = time.monotonic() + 90
    while not (value := found()):
        assert time.monotonic() < deadline, "The browser never got there."
        time.sleep(0.05)
    return value


def rows(page, table):
    return page.evaluate(
        f"[...document.querySelectorAll('#{table} tbody tr:not(.note)')]"
        ".map(row => [...row.cells].map(cell => cell.textContent))"
    )


class FirefoxPage:
    """Speaks Marionette, which is built into Firefox. Playwright drives only its own build."""

    def __init__(self, stream):
        self._stream, self.mouse, self.keyboard = stream, self, self
        self._receive()
        self._send("NewSession")
        self._send("SetWindowRect", width=1280, height=900)

    def _receive(self):
        size = b"".join(iter(lambda: self._stream.read(1).strip(b":"), b""))
        return json.loads(self._stream.read(int(size)))

    def _send(self, command, **arguments):
        message = json.dumps([0, 1, f"WebDriver:{command}", arguments]).encode()
        self._stream.write(b"%d:%s" % (len(message), message))
        self._stream.flush()
        _, _, error, result = self._receive()
        assert not error, error
        return result.get("value") if isinstance(result, dict) else result

    def _act(self, kind, *actions):
        self._send("PerformActions", actions=[{"type": kind, "id": kind, "actions": actions}])

    def goto(self, url):
        self._send("Navigate", url=url)

    def reload(self):
        self._send("Refresh")

    def go_back(self):
        self._send("Back")

    def go_forward(self):
        self._send("Forward")

    def evaluate(self, expression):
        return self._send("ExecuteScript", script=f"return {expression}", args=[])

    def pdf(self, format):
        size = {"A4": {"width": 21, "height": 29.7}}[format]
        return base64.b64decode(self._send("Print", page=size, shrinkToFit=False))

    def click(self, selector):
        (found,) = self._send("FindElement", using="css selector", value=selector).values()
        self._send("ElementClick", id=found)

    def type(self, text):
        self._act(
            "key", *({"type": f"key{way}", "value": c} for c in text for way in ("Down", "Up"))
        )

    def press(self, key):
        self.type(_KEYS[key])

    def move(self, x, y):
        self._act("pointer", {"type": "pointerMove", "x": round(x), "y": round(y)})

    def down(self):
        self._act("pointer", {"type": "pointerDown", "button": 0})

    def up(self):
        self._act("pointer", {"type": "pointerUp", "button": 0})

    def dblclick(self, x, y):
        self.move(x, y)
        click = [{"type": f"pointer{way}", "button": 0} for way in ("Down", "Up")]
        self._act("pointer", *click, *click)
