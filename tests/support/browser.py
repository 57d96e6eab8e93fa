"""Headless Chromium, through Selenium."""

import os
import shutil
from contextlib import contextmanager

import pytest

from tests.support.waiting import wait_for

_FLAGS = (
    *(
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-sync",
        "--no-proxy-server",
    ),
    *("--disable-background-networking", "--disable-component-update", "--disable-dev-shm-usage"),
    # No name resolves, so a page that needed the network would fail here.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


@contextmanager
def chromium():
    webdriver = pytest.importorskip("selenium.webdriver")
    browser, driver = (
        shutil.which("chromium") or shutil.which("chromium-browser"),
        shutil.which("chromedriver"),
    )
    if not (browser and driver):
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in (*_FLAGS, *(["--no-sandbox"] if os.geteuid() == 0 else [])):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


def emulate(browser, width, scheme="light", height=900):
    screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    features = [{"name": "prefers-color-scheme", "value": scheme}]
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})


def texts(browser, selector):
    """Read in one step, because the page may redraw between two."""
    script = "return [...document.querySelectorAll(arguments[0])].map((node) => node.textContent)"
    return [text.replace("\N{NO-BREAK SPACE}", " ") for text in browser.execute_script(script, selector)]


def click(browser, selector):
    """Click whatever is on top in its middle. In one step, because a redraw may move it between two."""
    script = """
        const node = document.querySelector(arguments[0]);
        node.scrollIntoView({ block: "center", behavior: "instant" });
        const box = node.getBoundingClientRect();
        const [clientX, clientY] = [box.left + box.width / 2, box.top + box.height / 2];
        const event = new MouseEvent("click", { bubbles: true, clientX, clientY });
        document.elementFromPoint(clientX, clientY).dispatchEvent(event);
    """
    browser.execute_script(script, selector)


def complaints(browser):
    """The console's new lines, less the 503 with which a daemon says that a round is late."""
    lines = [entry["message"] for entry in browser.get_log("browser")]
    return [line for line in lines if not ("/healthz" in line and "status of 503" in line)]


def open_page(browser, url, width=1280):
    browser.get("about:blank")
    emulate(browser, width)
    browser.get_log("browser")
    browser.get(url)
    wait_for(lambda: texts(browser, "tbody tr"), "the applications")


def says(browser, selector, words):
    return wait_for(lambda: words in " ".join(texts(browser, selector)), f"{selector} to say {words!r}")


def find(browser, selector):
    return browser.find_element("css selector", selector)


def assert_fits_every_screen(browser):
    for width in (320, 700, 1100, 1600):
        emulate(browser, width)
        overflow = "return document.documentElement.scrollWidth - document.documentElement.clientWidth"
        assert browser.execute_script(overflow) == 0, f"it scrolls sideways at {width} px"
