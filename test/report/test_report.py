"""The report in a real browser."""

import os
import shutil

import pytest

HOSTILE = "</script><img src=x onerror=alert(1)>$x"


@pytest.fixture
def browser():
    webdriver = pytest.importorskip("selenium.webdriver")
    if not (driver := shutil.which("chromedriver")):
        pytest.skip("chromedriver is not on the PATH")
    options = webdriver.ChromeOptions()
    for flag in (
        "headless",
        "disable-gpu",
        "disable-quic",
        "disable-background-networking",
        "disable-component-update",
        "disable-sync",
    ):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND , EXCLUDE localhost")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as result:
        yield result


def test_the_report_in_chromium(browser, cli, run_folder, tmp_path):
    for file in run_folder.glob("*.csv"):
        file.write_text(
            file.read_text().replace(",A,", f",{HOSTILE},").replace("plant", "<b>plant</b>")
        )
    cli("replay", run_folder, "--out", tmp_path / "out")
    browser.get((tmp_path / "out" / "report.html").as_uri())

    def robot():
        return browser.execute_script(
            "return document.getElementById('map').data.find(t => t.name == 'robot').x"
        )

    assert HOSTILE in browser.find_element("id", "objects").text
    drawn = browser.execute_script("return document.getElementById('map').textContent")
    assert HOSTILE in drawn
    assert "<b>plant</b>" in drawn
    assert not browser.find_elements("tag name", "img")
    at_end = robot()
    browser.find_element("id", "time").send_keys("\ue011")  # Home
    assert robot() != at_end
    assert browser.find_element("id", "status").text.startswith("0.0 s")
    assert not [each for each in browser.get_log("browser") if each["level"] == "SEVERE"]
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
