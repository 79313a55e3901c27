"""Debian's Chromium, driven through its ChromeDriver, for pages on disk."""

import os
from contextlib import contextmanager

from programs import needed
from selenium import webdriver

OFFLINE = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--window-size=1000,1400",
)


@contextmanager
def opened(path):
    """A browser that shows the page. The page must log no error and load nothing."""
    options = webdriver.ChromeOptions()
    options.binary_location = needed("chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "WARNING"})
    for flag in (*OFFLINE, *["--no-sandbox"] * (os.geteuid() == 0)):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(needed("chromedriver"))) as browser:
        browser.implicitly_wait(30)
        browser.get(path.as_uri())
        yield browser
        assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []
        assert browser.execute_script("return performance.getEntriesByType('resource')") == []
