"""The built site as a reader meets it: in Chromium, on a laptop and a phone, under a sub-path."""

import shutil
import sys
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread
from urllib.parse import unquote, urldefrag

from playwright.sync_api import expect, sync_playwright

SUB_PATH = "/some/project/"
SCREENS = [{"width": 1366, "height": 768}, {"width": 390, "height": 844}]
# Quarto links require.js from another host, for widgets that no page has, and the request fails.
NO_REQUIRE = "define is not defined"

CONTENTS = """() => {
    const all = selector => [...document.querySelectorAll(selector)];
    all('main details').forEach(fold => fold.open = true);
    return {
        ids: all('[id]').map(e => e.id),
        links: all('a[href]').map(a => a.href),
        faults: [
            ...[...document.images].filter(i => !i.naturalWidth).map(() => 'a broken picture'),
            ...all('span.math').map(e => `a formula left as TeX: ${e.textContent}`),
        ],
    };
}"""
OVERFLOWS = """() => {
    const wide = e => e.scrollWidth > e.clientWidth + 1;
    const printed = [...document.querySelectorAll('.cell-output:has(> pre), .cell-output > pre')];
    return [
        ...wide(document.documentElement) ? ['the page scrolls sideways'] : [],
        ...printed.some(wide) ? ['printed output does not wrap'] : [],
    ];
}"""
IN_VIEW = """() => {
    const target = document.querySelector(':target');
    if (!target) return false;
    const box = (target.querySelector('h2, h3') ?? target).getClientRects()[0];
    const bar = document.querySelector('#quarto-header').getBoundingClientRect();
    return box.top >= Math.max(bar.bottom, 0) - 1 && box.top < innerHeight;
}"""


class UnderSubPath(SimpleHTTPRequestHandler):
    def translate_path(self, path):
        inside = path.startswith(SUB_PATH)
        return super().translate_path(path.removeprefix(SUB_PATH) if inside else "/absent")

    def end_headers(self):
        self.send_header("Cache-Control", "max-age=3600")  # every page has the same scripts
        super().end_headers()

    def log_message(self, *_):
        pass


def faults_of_pages(page, site, base):
    "Load each page once, lay it out on both screens, and then follow up all the links."
    faults, ids, links = [], {}, {}
    page.on("pageerror", lambda e: e.message == NO_REQUIRE or faults.append((page.url, e.message)))
    page.on("response", lambda r: r.status < 400 or faults.append((page.url, f"no {r.url}")))
    for path in sorted(site.rglob("*.html")):
        page.goto(url := base + path.relative_to(site).as_posix())
        found = page.evaluate(CONTENTS)
        ids[url] = {"", *found["ids"]}
        links |= dict.fromkeys(found["links"], url)
        faults += [(url, fault) for fault in found["faults"]]
        for screen in sorted(SCREENS, key=lambda screen: screen != page.viewport_size):
            page.set_viewport_size(screen)
            faults += [(url, f"{fault} at {screen['width']}") for fault in page.evaluate(OVERFLOWS)]
    for link, url in links.items():
        target, section = urldefrag(link)
        target += "index.html" * target.endswith("/")
        is_file = target.startswith(base) and (site / target.removeprefix(base)).is_file()
        sound = unquote(section) in ids[target] if target in ids else is_file
        if "//127.0.0.1" in link and not sound:
            faults.append((url, f"a dead link to {link}"))
    print(f"{len(ids)} pages and {len(links)} links were checked.")
    return faults


def follow_links(page, base):
    "A citation, a section and an entry of the reference each land in view, below the bar."
    for start, target in [
        ("index.html", "#ref-hu2024"),
        ("guide/reading_a_pag.html", "#what-you-already-know"),
        ("reference.html", "#gesmag-result-effect"),
    ]:
        page.goto(base + start)
        page.locator(f"main a[href$='{target}']").first.click()
        page.wait_for_url(f"**/*{target}")
        page.wait_for_timeout(500)  # the bar slides, and Quarto then shifts the page
        page.wait_for_function(IN_VIEW)


def search(page, base):
    for words, entry in [("Result.effect", "result-effect"), ("adjustment_set", "adjustment_set")]:
        page.goto(base + "index.html")
        page.locator("#quarto-search button").click()
        page.locator(".aa-Input").fill(words)
        expect(page.locator(".aa-Item").first).to_be_visible(timeout=60_000)
        found = page.locator(f".aa-Item a[href*='reference/'][href$='#gesmag-{entry}']")
        expect(found.first).to_be_attached()


def main(site):
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(UnderSubPath, directory=site))
    Thread(target=server.serve_forever, daemon=True).start()
    base = f"http://127.0.0.1:{server.server_port}{SUB_PATH}"
    with sync_playwright() as playwright:
        # This refuses every other host. Routing the requests would too, but turns the cache off.
        no_lookups = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        program = shutil.which("chromium") or sys.exit("There is no chromium on the PATH.")
        browser = playwright.chromium.launch(executable_path=program, args=[no_lookups])
        page = browser.new_page(viewport=SCREENS[0])
        page.set_default_timeout(120_000)
        if faults := faults_of_pages(page, site, base):
            sys.exit("\n".join(f"{url}: {fault}".replace(base, "") for url, fault in faults))
        for screen in SCREENS:
            page.set_viewport_size(screen)
            follow_links(page, base)
        search(page, base)
    print("Links land in view, and the search finds the reference.")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
