import http.client
import json
import os
import shutil
from pathlib import Path

import pytest

from branchstan.editor.edits.catalogue import apply_edit
from branchstan.editor.server import TOKEN_HEADER, serving

CHROMIUM_FLAGS = (
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--no-first-run", "--disable-quic"),
)


@pytest.fixture
def edit():
    """The text after one edit."""

    def edited(text, action, **arguments):
        return apply_edit(text, action, arguments, Path("study.yaml")).reading.text

    return edited


@pytest.fixture
def design_path(tmp_path):
    (tmp_path / "study").mkdir()
    return tmp_path / "study" / "study.yaml"


@pytest.fixture
def server(design_path):
    with serving(design_path) as running:
        yield running


class Client:
    def __init__(self, server):
        self.server = server

    def send(self, method, path, body=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.server.port, timeout=60)
        headers = {TOKEN_HEADER: self.server.token} | headers
        connection.request(method, path, body, {k: v for k, v in headers.items() if v is not None})
        response = connection.getresponse()
        response.body = response.read()
        connection.close()
        return response

    def ask(self, request, status=200, /, **given):
        response = self.send("POST", f"/api/{request}", json.dumps(given))
        assert response.status == status, response.body
        is_json = response.headers["Content-Type"] == "application/json"
        return json.loads(response.body) if is_json else response.body

    def upload(self, name, content, role="data"):
        response = self.send("POST", f"/api/upload?role={role}&name={name}", content)
        assert response.status == 200, response.body


@pytest.fixture
def client(server):
    return Client(server)


@pytest.fixture(scope="module")
def browser():
    give_up = pytest.fail if os.environ.get("BRANCHSTAN_REQUIRE_BROWSER") else pytest.skip
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        give_up("no chromium on the PATH")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        give_up("playwright is not installed")
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=CHROMIUM_FLAGS)
        yield launched
        launched.close()


class Editor:
    """The page, as a user works it. Each action waits for the editor's answer."""

    def __init__(self, page):
        self.page = page

    def wait(self):
        self.page.locator("body[aria-busy=false]").wait_for(timeout=120_000)

    def node(self, name):
        return self.page.locator(f"[data-node={json.dumps(name, ensure_ascii=False)}]")

    def link(self, start, end):
        return self.page.locator(f'.link[data-from="{start}"][data-to="{end}"]')

    def label(self, start, end):
        return self.page.locator(f'.label[data-from="{start}"][data-to="{end}"]')

    def names(self):
        return self.page.locator(".node").evaluate_all("all => all.map(n => n.dataset.node)")

    def status(self, name):
        return self.node(name).get_attribute("aria-label").partition(", detection ")[2]

    def middle(self, name, part=".halo"):
        box = self.node(name).locator(part).bounding_box()
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    def click(self, name, **options):
        self.node(name).locator(".halo").click(**options)
        self.wait()

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
            self.wait()

    def button(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()
        self.wait()

    def tab(self, name):
        self.page.get_by_role("tab", name=name).click()
        self.wait()

    def enter(self, label, text):
        self.page.get_by_role("textbox", name=label, exact=True).or_(
            self.page.get_by_role("combobox", name=label, exact=True)
        ).first.fill(text)
        self.press("Enter")

    def choose(self, label, option):
        self.page.get_by_role("combobox", name=label).first.select_option(label=option)
        self.wait()

    def drag(self, start, end):
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end, steps=3)
        self.page.mouse.up()
        self.wait()

    def load(self, path, role="data"):
        self.page.set_input_files(f"#{role}-file", path)
        self.wait()

    def read(self, selector):
        return self.page.locator(selector).inner_text()


@pytest.fixture
def open_editor(browser, server, design_path):
    """Opens the page, and afterwards insists that it had no error and asked no other address."""
    context = browser.new_context(viewport={"width": 1440, "height": 860})
    faults = []

    def opened(text=None, url=server.url):
        if text is not None:
            design_path.write_text(text, encoding="utf-8")
        page = context.new_page()
        own = url.partition("?")[0]
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda m: "status of 4" in m.text or faults.append(m.text))
        page.on("request", lambda r: own in r.url or faults.append(r.url))
        page.goto(url)
        editor = Editor(page)
        editor.wait()
        return editor

    yield opened
    context.close()
    assert not faults
