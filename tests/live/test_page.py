"""The status page in Chromium, watching a live network."""

import itertools

import networkx as nx
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select

from brp_ryu.lab.controller import API
from brp_ryu.lab.lab import Lab
from brp_ryu.lab.meter import Meter
from brp_ryu.model.streams import DEFAULT_STREAM
from testkit.networks import equal_links, network
from tests.browser import chromium

PAGE = f"http://{API[0]}:{API[1]}/"
MARKUP = "<img src=x onerror=alert(1)><b>tv</b>"
# Two of the links are parallel, and the trees' shares are unequal.
LINKS = [(1, 2, 12), (1, 2, 12), (2, 3, 24), (1, 4, 8), (2, 4, 4), (3, 4, 12)]


@pytest.fixture(scope="module")
def lab():
    addresses = {"group": str(DEFAULT_STREAM.group), "spray": str(DEFAULT_STREAM.spray)}
    streams = [{"name": MARKUP, "source": 2, **addresses}]
    with Lab(network(*LINKS), config={"streams": streams}) as lab:
        yield lab


@pytest.fixture(scope="module")
def browser(lab):
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(lab, browser):
    lab.wait_converged()
    browser.resize(1280, 800)
    browser.open(PAGE)
    browser.wait(lambda: browser.texts("#map .flow.planned"), "the trees")
    yield browser
    assert browser.console_errors() == []
    assert {url[: len(PAGE)] for url in browser.requests()} == {PAGE}


def drawn_arcs(page, selector):
    return {
        tuple(arc) for arc in page.each(selector, "[e.parentNode.dataset.link, e.dataset.from]")
    }


def arcs_of(*trees):
    return {(arc["link"], arc["from"]) for tree in trees for arc in tree["arcs"]}


def stream_arcs(lab):
    (sender,) = lab.controller.get("/api/v1/streams/0")["senders"]
    return arcs_of(*sender["trees"])


def places(page):
    return dict(page.each(".switch", "[e.dataset.switch, e.getAttribute('transform')]"))


def rates(page):
    return {name: value for name, _, value in page.rows("#rates")}


def worst_share_error(page):
    """In percentage points. A share that is not measured yet counts as none."""
    return max(
        abs(float(measured.replace("–", "0").rstrip("%")) - float(planned.rstrip("%")))
        for *_, planned, measured in page.rows("#trees")
    )


def pick_root(page, root):
    Select(page.element("#source")).select_by_value(str(root))
    page.wait_for_text("#map-caption", f"from s{root};")


def wait_for_redraw(page):
    """The page asks again only after it has drawn the last answer."""

    def polls():
        return page.requests().count(f"{PAGE}api/v1/status")

    before = polls()
    page.wait(lambda: polls() >= before + 2, "two polls")


def test_an_idle_network_shows_the_plan_of_the_stream_root(lab, page):
    plan = lab.plan(2)
    assert page.texts("#health .headline") == ["Converged"]
    assert page.texts(".switch.root text") == ["s2"]
    assert drawn_arcs(page, "#map .flow.planned") == arcs_of(*plan["trees"])
    assert sorted(page.each("#map .link.limiting", "e.dataset.link")) == plan["limiting_links"]
    keys = {"Optimum": "optimum", "Installed": "installed_rate", "One tree": "single_tree_rate"}
    for name, key in keys.items():
        assert float(rates(page)[name]) == pytest.approx(plan[key], rel=0.005)
    assert len(set(page.each("#map .cable", "e.getAttribute('d')"))) == len(LINKS)
    assert page.texts("#tags")[0].startswith(f"{lab.status()['tags']['used']} of")
    page.wait_for_text("#shares .headline", "No traffic")


def test_markup_in_a_stream_name_stays_text(page):
    assert page.rows("#streams")[0][0] == MARKUP
    assert any(MARKUP in text for text in page.texts("#events .text"))
    assert page.each("main img, main b", "e.outerHTML") == []


def test_the_keyboard_picks_each_tree_and_the_view_survives_polls(lab, page):
    pick_root(page, 1)
    trees = lab.plan(1)["trees"]
    assert len(trees) > 1
    page.element("#rearrange").send_keys(Keys.TAB)
    before = places(page)
    ActionChains(page.driver).send_keys("+", Keys.ARROW_LEFT).perform()
    zoomed = places(page)
    assert zoomed != before
    for tree in trees:
        ActionChains(page.driver).send_keys(Keys.TAB, Keys.ENTER).perform()
        assert drawn_arcs(page, "#map .flow.in-tree") == arcs_of(tree)

    focused = page.driver.switch_to.active_element
    wait_for_redraw(page)
    assert places(page) == zoomed
    assert drawn_arcs(page, "#map .flow.in-tree") == arcs_of(trees[-1])
    assert page.driver.switch_to.active_element == focused
    focused.send_keys(Keys.ESCAPE)
    assert drawn_arcs(page, "#map .flow.in-tree") == set()


def test_a_switch_can_be_dragged_or_clicked(page):
    before = places(page)
    switch = page.element('[data-switch="4"]')
    ActionChains(page.driver).drag_and_drop_by_offset(switch, 15, 10).perform()
    moved = places(page)
    assert [key for key in before if before[key] != moved[key]] == ["4"]
    assert page.element("#source").get_attribute("value") == ""
    switch.click()
    page.wait_for_text(".switch.root text", "s4")
    assert places(page) == moved


def test_a_narrow_screen_needs_no_sideways_scrolling(page):
    page.resize(320, 640)
    inside = "e.getBoundingClientRect().left >= 0 && e.getBoundingClientRect().right <= 320"
    page.wait(lambda: all(page.each(".switch", inside)), "the map to shrink")
    assert page.each("html", "e.scrollWidth <= e.clientWidth") == [True]


def test_a_stream_is_followed_through_a_link_failure(lab, page):
    before = places(page)
    with Meter(lab, 1, 8, seconds=30):
        page.wait_for_text("#map-caption", f"of {MARKUP} from s1:1;")
        assert sorted(page.texts(".switch.listens text")) == ["s2", "s3", "s4"]
        page.wait(lambda: 7 < float(rates(page)["Measured"].replace("–", "0")) < 9, "8 Mbit/s")
        page.wait_for_text("#shares .headline", "Yes")
        # The first few samples of the counters are rougher than this, and "Yes" allows for that.
        page.wait(lambda: worst_share_error(page) <= 5, "each tree to carry its share")
        planned_arcs = stream_arcs(lab)
        page.wait(lambda: drawn_arcs(page, "#map .flow.loaded") == planned_arcs, "the load")

        lab.set_link(1, 4, up=False)
        try:
            status = lab.wait_converged()
            (down,) = (link["id"] for link in status["links"] if link["state"] == "down")
            healed = stream_arcs(lab)
            assert healed != planned_arcs
            page.wait(lambda: drawn_arcs(page, "#map .flow.planned") == healed, "the new trees")
            assert page.texts("#health .headline") == ["Degraded"]
            assert page.texts("#notices .text")[0] == status["health"]["reasons"][0]
            assert page.each("#map .link.down", "e.dataset.link") == [down]
            assert page.texts("#map .label.down") == ["✕ down"]
            assert page.rows("#links")[0][:2] == ["s1–s4", "down"]
            assert any("is down" in text for text in page.texts("#events .text"))
            assert places(page) == before
        finally:
            lab.set_link(1, 4, up=True)
        page.wait_for_text("#health .headline", "Converged")


def test_an_unsprayed_stream_is_called_uneven(lab, page):
    pick_root(page, 3)
    with Meter(lab, 3, 8, seconds=30, spray=False):
        page.wait_for_text("#shares .headline", "uneven")
        page.wait_for_text("#notices", "is not sprayed")


def test_a_stopped_controller_and_one_without_switches(lab, page):
    lab.controller.stop()
    page.wait_for_text("#health .headline", "Controller unreachable")
    assert "unreachable" in page.driver.title
    for switch in lab.layout.ids:
        lab.set_switch(switch, up=False)
    lab.controller.start()
    page.wait_for_text("#health .headline", "No switches")
    assert page.texts(".switch, #limit") == []
    assert [error for error in page.console_errors() if "net::ERR_" not in error] == []
    for switch in lab.layout.ids:
        lab.set_switch(switch, up=True)
    page.wait_for_text("#summary", f"{len(LINKS)} of {len(LINKS)} links up")


def test_a_torus_of_100_switches_is_laid_flat(page):
    """The layout alone, as a live network of this size would take too long here."""
    torus = equal_links(nx.grid_2d_graph(10, 10, periodic=True))
    edges = [(a - 1, b - 1) for a, b in torus.edges()]
    script = """return import("./static/arrange.js").then(({ arrange, HOP }) => {
        const { places, cut } = arrange(Array(100).fill(), arguments[0], true);
        return [places.map(({ x, y }) => [x / HOP, y / HOP]), [...cut]];
    })"""
    points, cut = page.driver.execute_script(script, edges)
    spots = [complex(*point) for point in points]
    assert len(cut) == 20
    assert min(abs(a - b) for a, b in itertools.combinations(spots, 2)) > 0.8
    assert max(abs(spots[a] - spots[b]) for a, b in edges if [a, b] not in cut) < 1.5
