"""The page in Chromium, at a desk and on a phone."""

import shutil
from contextlib import ExitStack
from itertools import combinations

import numpy as np
import pytest

import msplan
from msplan.analysis.explain.reasons import Reason, Reasons

pytestmark = pytest.mark.slow
DESK, PHONE, SCREEN = 1280, 360, 800
NAMES = ["</script><script>window.ran=1</script>", '<img src=x onerror="window.ran=1">', "<!--<script>", "W" * 70]
BOXES = """(all) => all.map((one) => one.getBoundingClientRect()).filter((box) => box.width)
    .map((box) => [box.left, box.top, box.right, box.bottom])"""
widths = pytest.mark.parametrize("width", [DESK, PHONE])
scripting = pytest.mark.parametrize("scripts", [True, False], ids=["scripts", "no scripts"])


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium")
    with api.sync_playwright() as driver, driver.chromium.launch(executable_path=program) as launched:
        yield launched


@pytest.fixture(scope="module")
def report(planned, tmp_path_factory):
    """Sixty sites, half of them in one town, with a limit each. The largest have names that look like markup."""
    rng, count = np.random.default_rng(0), 60
    names = [*NAMES, *(f"Town {k}" for k in range(len(NAMES), count))]
    first = np.r_[[9] * len(NAMES), rng.integers(1, 8, count - len(NAMES))]
    units = first + np.c_[[0, 0, 1, 0, 1, 1, 3]]
    places = [47, -120] + rng.normal(size=(count, 2)) * np.c_[np.resize([1, 0.1], count)]
    data = {
        "parent": [-1, 0, 0, 1, 1, 2, 2], "probability": [1, 0.6, 0.4, 0.7, 0.3, 0.5, 0.5],
        "nodes": ["r", "b1", "b2", "b1-1", "b1-2", "b2-1", "b2-2"], "demand": 10 * units + np.c_[[0] * 6 + [40]],
        "facilities": names, "customers": names, "cost": np.ones((count, count)), "initial_units": 0,
        "shortage_cost": 50, "opening_cost": 700, "facility_coordinates": places, "customer_coordinates": places + 0.05,
        "limits": [(f"{name} grid", "units", name, None, 0, most) for name, most in zip(names, units[-1], strict=True)],
        "name": NAMES[0], "stage_names": ["2030", "2031", NAMES[1]], "currency": "$",
    }  # fmt: skip
    reasons = Reasons(tuple(Reason("drop", name, 5.0, 4.0, 6.0) for name in names), (), ())
    own, folder = planned([units[-1]] * 7, **data), tmp_path_factory.mktemp("report")
    return msplan.write_report(planned(units, **data), folder, against=own, reasons=reasons)[0].as_uri()


@pytest.fixture
def visit(browser, report):
    """Each visit must end without an error, a refusal by the page's policy, or a request for anything else."""
    requests, errors = [], []

    def visit(width=DESK, scripts=True):
        options = {"viewport": {"width": width, "height": SCREEN}, "has_touch": width == PHONE}
        page = stack.enter_context(browser.new_context(java_script_enabled=scripts, **options)).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda message: errors.append(message.text))
        page.goto(report)
        return page

    with ExitStack() as stack:
        yield visit
    assert (set(requests), errors) == ({report}, [])


def unfold(page):
    page.eval_on_selector_all("details", "(all) => all.forEach((one) => (one.open = true))")


def view(page):
    """The map's offset and zoom, once it is drawn."""
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    matrix = "(one) => { const { e, f, a } = one.transform.baseVal.consolidate().matrix; return [e, f, a]; }"
    return np.array(page.eval_on_selector("#map .ground", matrix))


def check_labels(page, section="#map"):
    boxes = page.eval_on_selector_all(f"{section} .labels text, {section} .scale text", BOXES)
    assert len(boxes) > 2
    for a, b in combinations(boxes, 2):
        assert a[2] <= b[0] or b[2] <= a[0] or a[3] <= b[1] or b[3] <= a[1]
    assert min(box[3] - box[1] for box in boxes) >= 10


@widths
@scripting
def test_the_page_never_scrolls_sideways_and_its_labels_stay_apart(visit, width, scripts):
    page = visit(width, scripts)
    assert page.evaluate("document.documentElement.scrollWidth") == width
    unfold(page)
    assert page.evaluate("document.documentElement.scrollWidth") == width
    check_labels(page)
    check_labels(page, "#later")


@scripting
def test_two_screens_hold_the_decision_and_five_the_folded_page(visit, scripts):
    page = visit(DESK, scripts)
    boxes = page.eval_on_selector_all("#decision, #orders, #map, #against, #risks", BOXES)
    assert len(boxes) == 5
    assert max(box[3] for box in boxes) <= 2 * SCREEN
    assert page.evaluate("document.documentElement.scrollHeight") <= 5 * SCREEN


@widths
def test_without_scripts_all_reads_and_no_control_shows(visit, width):
    page = visit(width, scripts=False)
    assert page.locator("button:visible, select:visible, input:visible").count() == 0
    assert page.locator("#map .sites circle:visible").count() == 60
    assert not page.locator("#assumptions li").first.is_visible()
    page.click("#assumptions summary")
    assert page.locator("#assumptions li").first.is_visible()


@widths
def test_a_future_changes_the_map_the_orders_and_the_service(visit, width):
    page = visit(width)

    def shown():
        marks = (page.locator(f"#map .{kind}").count() for kind in ("sites .ordered", "customers .unserved"))
        return page.inner_text("#when"), page.inner_text("#facts > :nth-child(2) dd") == "100%", *marks

    assert page.inner_text("#future :checked").startswith("Low in 2031, then low (42%")
    assert shown() == ("2030 (now)", True, 60, 0)
    page.click("#next")
    assert (shown(), page.inner_text("#actions")) == (("2031", True, 0, 0), "No change.")
    page.select_option("#future", label="High in 2031, then high (20% chance)")
    assert page.inner_text("#actions").startswith("Order 60 units")
    page.press("#stage", "ArrowRight")
    assert shown() == (NAMES[1], False, 60, 60)
    assert page.inner_text("#actions").startswith("Order 120 units")
    check_labels(page)
    page.click("#earlier")
    assert shown() == ("2031", True, 60, 0)


@widths
def test_names_stay_text(visit, width):
    page = visit(width)
    assert NAMES[0] in page.inner_text("#actions")
    page.locator("#map .sites circle").first.dispatch_event("pointerover")
    assert page.inner_text("#pointed") == f"{NAMES[0]}: units 9, 9 ordered"
    page.press("#stage", "End")
    assert page.title() == f"{NAMES[0]}: capacity plan"
    assert set(NAMES) <= set(page.locator("#orders th").all_inner_texts())
    assert (page.locator("img").count(), page.locator("script").count(), page.evaluate("window.ran")) == (0, 2, None)


@widths
def test_the_map_zooms_and_pans_by_button_and_keyboard(visit, width):
    page = visit(width)
    page.click("[aria-label='Zoom in']")
    x, y, zoom = view(page)
    assert (x, zoom) == (-450, 2)
    check_labels(page)
    page.press("#map svg", "ArrowRight")
    assert view(page) == pytest.approx([-600, y, 2])
    page.press("#map svg", "+")
    assert view(page)[2] == 4
    page.click("text=Whole map")
    assert view(page) == pytest.approx([0, 0, 1])


def test_the_mouse_zooms_and_drags(visit):
    page = visit()
    page.dblclick("#map svg")
    before, box = view(page), page.locator("#map svg").bounding_box()
    page.mouse.down()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + box["height"] / 2)
    page.mouse.up()
    assert before[2] == 2
    assert view(page) - before == pytest.approx([90, 0, 0], abs=3)


def test_two_fingers_zoom_and_one_pans(visit):
    page = visit(PHONE)
    page.locator("#map svg").scroll_into_view_if_needed()
    box, session = page.locator("#map svg").bounding_box(), page.context.new_cdp_session(page)

    def touch(*moments):
        for kind, offsets in zip(("touchStart", "touchMove", "touchEnd"), (*moments, ()), strict=True):
            points = [{"x": PHONE / 2 + dx, "y": box["y"] + box["height"] / 2} for dx in offsets]
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        return view(page)

    pinched = touch((-30, 30), (-90, 90))
    assert pinched[2] == pytest.approx(3, rel=0.02)
    assert touch((0,), (60,)) - pinched == pytest.approx([60 * 900 / box["width"], 0, 0], abs=3)


def test_print_unfolds_the_detail_and_drops_the_buttons(visit):
    page = visit(700)
    page.emulate_media(media="print")
    assert page.locator("button:visible").count() == 0
    assert page.eval_on_selector("#assumptions li", "(one) => one.checkVisibility()")
    assert page.evaluate("document.documentElement.scrollWidth") == 700
    check_labels(page)
