"""Takes the manual's steps in Cockpit, in a headless Chromium.

import NAME IMAGE    defines a VM with "Import VM"
cloud NAME IMAGE     defines one from a cloud base image, with a user
run NAME             starts the first kind, and makes the account on its serial console
install NAME         starts the second kind

The last two then log in, and print what the guest says of Secure Boot. Each leaves a picture in COMMAND.png.
"""

import os
import shutil
import signal
import subprocess
import sys
import time

from selenium import webdriver
from selenium.common.exceptions import WebDriverException
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.ui import Select, WebDriverWait

USER, PASSWORD = "admin", "horse-staple-42"
# The server listens on the test's own network, with root's session already open. That session serves one browser.
SERVER = [
    "/usr/lib/cockpit/cockpit-ws",
    "--no-tls",
    "--address=127.0.0.1",
    "--local-session=cockpit-bridge",
]
PAGE = "http://127.0.0.1:9090/machines"


def open_browser():
    options = webdriver.ChromeOptions()
    for flag in [
        "headless",
        "disable-gpu",
        "disable-quic",
        "no-first-run",
        "disable-background-networking",
        "disable-component-update",
        "disable-sync",
        "disable-dev-shm-usage",
        "window-size=1500,1250",
    ]:
        options.add_argument(f"--{flag}")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def until(condition, seconds=90):
    """Repeats `condition` until it holds. The page redraws its elements all the time, so errors count as no."""
    return WebDriverWait(browser, seconds, 1, [WebDriverException]).until(lambda _: condition())


def find(selector):
    return browser.find_element(By.XPATH if selector.startswith("/") else By.CSS_SELECTOR, selector)


def click(selector):
    until(lambda: find(selector).is_enabled() and not find(selector).click())


def press(label):
    click(f"//button[normalize-space()='{label}']")


def fill(selector, text):
    until(lambda: not find(selector).send_keys(Keys.CONTROL, "a", Keys.NULL, text))


def choose(selector, label):
    until(lambda: not Select(find(selector)).select_by_visible_text(label))


def pick(selector, text):
    """Types into a field that completes its text, and takes the suggestion."""
    fill(f"{selector} input", text)
    click(f"//li//button[contains(normalize-space(), '{text}')]")


def open_page(fragment=""):
    until(lambda: not browser.get(PAGE + fragment))
    until(lambda: not browser.switch_to.frame(find("iframe[name$='/machines']")))
    # Cockpit first warns that this host has no KVM.
    press("Ignore")


def define(name, image, is_cloud):
    open_page()
    press("Create VM" if is_cloud else "Import VM")
    fill("#vm-name", name)
    if is_cloud:
        choose("#source-type", "Cloud base image")
    pick("#source-file" if is_cloud else "#source-disk", image)
    pick("#os-select-group", "Debian 13")
    fill("#memory-size", "2")
    if is_cloud:
        press("Automation")
        fill("#user-login", USER)
        fill("#create-vm-dialog-user-password-pw1", PASSWORD)
        fill("#create-vm-dialog-root-password-pw1", PASSWORD)
    press("Create and edit" if is_cloud else "Import and edit")
    click(f"#vm-{name}-firmware")
    choose("#firmware-dialog-select", "UEFI")
    press("Save")
    until(lambda: find(f"#vm-{name}-firmware").text == "UEFI")


def screen():
    return find(".xterm-accessibility-tree").get_attribute("innerText").replace("\xa0", " ").strip()


def answer(prompt, text, seconds=120):
    until(lambda: screen().endswith(prompt), seconds)
    find(".xterm-helper-textarea").send_keys(text, Keys.ENTER)


def rests_at_login():
    """cloud-init writes over the first login prompt, so this asks for another, and sees whether that one stays."""
    find(".xterm-helper-textarea").send_keys(Keys.ENTER)
    time.sleep(5)
    before = screen()
    time.sleep(25)
    return before.endswith("login:") and screen() == before


def start(name, is_cloud):
    open_page(f"#/vm?name={name}&connection=system")
    press("Install" if is_cloud else "Run")
    press("VNC console")
    click("//li//*[normalize-space()='Serial console']")
    if is_cloud:
        # A key that comes earlier would open the firmware's menu.
        until(lambda: "cloud-init" in screen(), 900)
        until(rests_at_login, 900)
    else:
        answer("User name:", USER, 900)
        answer("Password:", PASSWORD)
        answer("Password again:", PASSWORD)
    answer("login:", USER)
    answer("Password:", PASSWORD)
    answer("$", "mokutil --sb-state; groups")
    until(lambda: "SecureBoot" in screen() and screen().endswith("$"))
    print(screen())


command, *arguments = sys.argv[1:]
server = subprocess.Popen(["dbus-run-session", *SERVER], start_new_session=True)
with open_browser() as browser:
    try:
        step = define if command in ("import", "cloud") else start
        step(*arguments, is_cloud=command in ("cloud", "install"))
    finally:
        time.sleep(1)
        browser.save_screenshot(f"{command}.png")
        os.killpg(server.pid, signal.SIGKILL)
