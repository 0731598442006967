import pytest

from tests.support.api import KEYS, deployed, problem


@pytest.fixture(scope="module")
def http(tmp_path_factory):
    with deployed(tmp_path_factory.mktemp("files")) as deployment:
        yield deployment.replica(api_keys=KEYS).http


def test_the_page_needs_no_key_and_may_load_only_its_own_files(http):
    page = http.get("/dashboard")
    assert page.headers["content-type"] == "text/html; charset=utf-8"
    policy = dict(
        rule.split(" ", 1) for rule in page.headers["content-security-policy"].split("; ")
    )
    assert policy["default-src"] == policy["frame-ancestors"] == "'none'"
    assert set(policy.values()) == {"'none'", "'self'", "'script'"}


def test_a_file_that_has_not_changed_is_not_sent_again(http):
    script = http.get("/dashboard/js/main.js")
    assert script.headers["content-type"] == "text/javascript; charset=utf-8"
    known = {"if-none-match": script.headers["etag"]}
    assert http.get("/dashboard/js/main.js", headers=known).status_code == 304
    assert http.get("/dashboard/js/api.js", headers=known).status_code == 200


@pytest.mark.parametrize("name", ["nothing.js", "js", "%2e%2e/routes.py", "js/%00"])
def test_nothing_but_its_files_is_served(http, name):
    assert problem(http.get(f"/dashboard/{name}"), 404)["code"] == "not_found"


@pytest.mark.parametrize("path", ["/", "/dashboard/"])
def test_nearby_addresses_lead_to_the_page(http, path):
    assert http.get(path, follow_redirects=True).url.path == "/dashboard"


def test_uplot_ships_with_its_licence(http):
    assert "MIT License" in http.get("/dashboard/vendor/uplot/LICENSE").text
