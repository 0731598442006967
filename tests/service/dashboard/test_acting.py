"""Changes made from the page, and who may make them, in a real browser."""

from playwright.sync_api import expect

from tests.support.api import KEYS, SECRETS
from tests.support.store import run_jobs, small_desk


def press(page, place, label):
    page.locator(place).get_by_role("button", name=label, exact=True).click()


def confirm(page, question, reason=None):
    expect(page.locator("#confirm h2")).to_have_text(question)
    if reason:
        page.fill("#confirm [name=reason]", reason)
    page.locator("#confirm [name=proceed]").click()
    expect(page.locator("#confirm")).to_be_hidden()


def sign_in(page, key):
    page.fill("#sign-in [name=key]", key)
    press(page, "#sign-in", "Sign in")


def test_nothing_changes_until_it_is_confirmed(deployment, visit):
    deployment.publish(small_desk(aversion=7e-7))
    deployment.publish()
    page = visit(deployment.replica())
    methods = set()
    page.on("request", lambda request: methods.add(request.method))

    for place, label in [("#desks", "Halt"), ("#desks", "Recompute"), ("#models", "Roll back")]:
        # A stray Enter lands on Cancel.
        for key in ("Escape", "Enter"):
            press(page, place, label)
            expect(page.locator("#confirm")).to_be_visible()
            page.keyboard.press(key)
            expect(page.locator("#confirm")).to_be_hidden()
    with page.expect_response("**/health?"):
        pass
    assert methods == {"GET"}


def test_halt_and_resume_a_desk_an_asset_and_every_desk(deployment, visit):
    for name in ("credit", "rates"):
        deployment.publish(small_desk(name))
    server = deployment.replica()
    page = visit(server)

    def reasons():
        asked = [("credit", "BOND1"), ("credit", "BOND2"), ("rates", "BOND1")]
        return [server.quote(desk=desk, asset=asset).get("reason") for desk, asset in asked]

    press(page, "#desks tr:has-text('rates')", "Halt")
    confirm(page, "Halt desk rates?", "bad feed")
    assert reasons() == [None, None, "halted"]
    expect(page.locator("#verdict")).to_have_text("1 of 2 desks not quoting")
    top_row = page.locator("#desks tbody tr").first
    expect(top_row).to_contain_text("ratesHaltedby local")
    expect(top_row).to_contain_text("bad feed")

    page.select_option("#choice [name=asset]", "BOND2")
    press(page, "#choice", "Halt asset")
    confirm(page, "Halt BOND2 on desk credit?")
    press(page, "#desks", "Resume")
    confirm(page, "Resume desk rates?")
    assert reasons() == [None, "halted", None]

    press(page, "header", "Halt all")
    confirm(page, "Halt every desk?")
    assert reasons() == ["halted"] * 3
    press(page, "header", "Resume all")
    confirm(page, "Lift the halt of every desk?")
    press(page, "#choice", "Resume asset")
    confirm(page, "Resume BOND2 on desk credit?")
    assert reasons() == [None] * 3


def test_on_a_phone_a_desk_is_halted_and_outlasts_the_halt_of_all(deployment, visit):
    for name in ("credit", "rates"):
        deployment.publish(small_desk(name))
    server = deployment.replica()
    page = visit(server)
    page.set_viewport_size({"width": 360, "height": 740})
    for row in ("credit", "rates"):
        box = page.locator(f"#desks tr:has-text('{row}') [data-action=halt]").bounding_box()
        assert 0 < box["x"] < 360 - box["width"]
    press(page, "#desks tr:has-text('rates')", "Halt")
    confirm(page, "Halt desk rates?", "bad feed")
    press(page, "header", "Halt all")
    confirm(page, "Halt every desk?", "drill")
    press(page, "header", "Resume all")
    expect(page.locator("#confirm")).to_contain_text("stay halted: rates")
    confirm(page, "Lift the halt of every desk?")
    assert [server.quote(desk=desk).get("reason") for desk in ("credit", "rates")] == [
        None,
        "halted",
    ]


def test_the_api_page_works_behind_a_prefix(deployment, visit):
    server = deployment.replica()
    page = visit(server, "/health/live")
    asked = []

    def proxy(route):
        asked.append(path := route.request.url.removeprefix(server.url))
        route.fulfill(response=route.fetch(url=server.url + path.removeprefix("/rfq")))

    page.route(f"{server.url}/**", proxy)
    page.goto(f"{server.url}/rfq/docs")
    page.locator("[data-path='/health/live']").click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"live"')
    assert "/rfq/health/live" in asked
    assert all(path.startswith("/rfq/") for path in asked)


def test_a_slow_change_does_not_block_a_halt_and_its_failure_is_told(deployment, visit):
    deployment.publish()
    server = deployment.replica()
    page = visit(server)
    waiting = []
    page.route("**/recompute", lambda route: waiting.append(route))

    press(page, "#desks", "Recompute")
    page.locator("#confirm [name=proceed]").click()
    page.keyboard.press("Escape")
    press(page, "#desks", "Halt")
    confirm(page, "Halt desk small?")
    assert server.quote()["reason"] == "halted"
    waiting[0].abort()
    expect(page.locator("#done")).to_contain_text("Recompute failed")


def test_roll_back_recompute_and_release_the_held_model(deployment, visit):
    old = deployment.publish(small_desk(aversion=7e-7))
    deployment.publish()
    server = deployment.replica()
    page = visit(server)

    press(page, "#models", "Roll back")
    confirm(page, f"Roll desk small back to {old}?", "wrong aversion")
    assert server.quote()["model_version"] == old
    expect(page.locator("#desks")).to_contain_text(f"{old}pinned by a rollback")
    expect(page.locator("#audit")).to_contain_text(f"rollbacksmall{old}wrong aversion")
    expect(page.locator("#audit")).to_contain_text("risk.aversion: 0.0000008 → 0.0000007")

    press(page, "#desks", "Recompute")
    confirm(page, "Recompute desk small?")
    expect(page.locator("#jobs")).to_contain_text("queued")
    run_jobs(deployment.settings)
    held = server.get("/jobs")["jobs"][0]["model_version"]
    press(page, f"#models tr:has-text('{held}')", "Activate")
    expect(page.locator("#confirm")).to_contain_text("The model is held: the desk was rolled back")
    confirm(page, f"Put {held} live on desk small?")
    assert server.quote()["model_version"] == held


def test_a_read_key_sees_and_only_an_admin_key_acts(deployment, visit):
    version = deployment.publish()
    server = deployment.replica(api_keys=KEYS, key=SECRETS["admin"])
    page = visit(server)
    addresses = []
    page.on("request", lambda request: addresses.append(request.url))

    for key, refusal in [
        ("a-key-that-nobody-issued", "That key is not known."),
        ("clé", "A key is ASCII characters with no space."),
        (SECRETS["quote"], "That key lacks the read role."),
    ]:
        sign_in(page, key)
        expect(page.locator("#sign-in .error")).to_have_text(refusal)
        expect(page.locator("main")).to_be_hidden()
        expect(page.locator("#stale")).to_be_hidden()

    sign_in(page, f" {SECRETS['read']} ")
    expect(page.locator("#account")).to_contain_text("read-user (read only)")
    press(page, "#try", "Quote")
    expect(page.locator("#try strong")).to_have_count(2)
    expect(page.locator("[data-action]")).to_have_count(3)
    expect(page.locator("[data-action]:enabled")).to_have_count(0)
    page.reload()
    expect(page.locator("#desks")).to_contain_text(version)

    press(page, "header", "Sign out")
    expect(page.locator("#sign-in")).to_be_visible()
    assert version not in page.content()
    assert page.evaluate("sessionStorage.length + localStorage.length") == 0

    sign_in(page, SECRETS["admin"])
    press(page, "#desks", "Halt")
    confirm(page, "Halt desk small?")
    assert server.get("/audit")["entries"][0]["actor"] == "admin-user"
    assert not [address for address in addresses if "secret" in address]
