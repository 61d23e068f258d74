"""Headless Chromium, for the tests of the page with sliders and for the check of the site."""

import base64
import json
import os
import shutil

from selenium import webdriver
from selenium.webdriver.support.ui import WebDriverWait

LAPTOP, PHONE = (1366, 768), (390, 844)
MISSING = "needs Chromium and its driver on PATH, such as Debian's chromium and chromium-driver"
_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",  # Nothing leaves this machine.
]
_LOCAL = ("file:", "data:", "blob:", "about:", "chrome:")


def programs():
    """The paths of the browser and of its driver, or None if one is missing."""
    names = ("chromium", "chromium-browser", "google-chrome")
    found = next(filter(None, map(shutil.which, names)), None), shutil.which("chromedriver")
    return found if all(found) else None


class Browser(webdriver.Chrome):
    def __init__(self):
        if programs() is None:
            raise RuntimeError(f"this {MISSING}")
        options = webdriver.ChromeOptions()
        options.binary_location, driver = programs()
        as_root = hasattr(os, "geteuid") and os.geteuid() == 0  # It will not start otherwise.
        for flag in _FLAGS + ["--no-sandbox"] * as_root:
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
        options.add_experimental_option("perfLoggingPrefs", {"enablePage": False})
        # With the driver's path given, Selenium downloads nothing.
        super().__init__(options=options, service=webdriver.ChromeService(driver))

    def resize(self, size):
        """Set the size of the screen in pixels. A phone's scroll bars take no room."""
        metrics = {"width": size[0], "height": size[1], "deviceScaleFactor": 1, "mobile": False}
        self.execute_cdp_cmd("Emulation.setScrollbarsHidden", {"hidden": size[0] <= PHONE[0]})
        self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        self.settle()

    def settle(self):
        """Wait until what has changed is drawn."""
        self.execute_async_script(
            "requestAnimationFrame(() => requestAnimationFrame(arguments[0]))"
        )

    def wait_for(self, expression, seconds=60):
        """The value of a JavaScript expression, as soon as it is true."""
        waiting = WebDriverWait(self, seconds, poll_frequency=0.03)
        return waiting.until(lambda _: self.execute_script(f"return {expression}"), expression)

    def complaints(self):
        """The errors in the console, and the requests that were not local, since the last call."""
        console = self.get_log("browser")
        errors = [f"console: {line['message']}" for line in console if line["level"] == "SEVERE"]
        events = [json.loads(line["message"])["message"] for line in self.get_log("performance")]
        urls = [
            event["params"].get("request", event["params"])["url"]
            for event in events
            if event["method"] in ("Network.requestWillBeSent", "Network.webSocketCreated")
        ]
        return errors + [f"not local: {url}" for url in urls if not url.startswith(_LOCAL)]

    def photograph(self, path):
        """Save the whole page, at full size, as a PNG file."""
        size = self.execute_cdp_cmd("Page.getLayoutMetrics", {})["cssContentSize"]
        options = {"captureBeyondViewport": True, "clip": size | {"scale": 1}}
        picture = self.execute_cdp_cmd("Page.captureScreenshot", options)
        path.write_bytes(base64.b64decode(picture["data"]))
