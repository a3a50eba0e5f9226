"""The manual's links lead somewhere, and the tests that hold its promises exist."""

import re
from collections import Counter
from urllib.parse import unquote

import pytest

from harness import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PROMISES = (ROOT / "docs/promises.md").read_text()
#: A test as promises.md names it: `PATH::FUNCTION`.
NAMED_TEST = re.compile(r"`([^`\s]+)::(\w+)`")
#: How each language defines a test. In Rust, other attributes may follow the one that makes it a test.
DEFINITIONS = {
    ".py": r"^def (test_\w+)\(",
    ".rs": r"#\[(?:tokio::)?test\b.*\]\s*(?:#\[.*\]\s*)*(?:async )?fn (\w+)\(",
}


def prose(markdown):
    return re.sub(r"^ *```.*?^ *```", "", markdown, flags=re.DOTALL | re.MULTILINE)


def anchors(markdown):
    """As GitHub makes them: lower case, hyphens for spaces, no other punctuation, and a number for each repeat."""
    found, seen = set(), Counter()
    for heading in re.findall(r"^#{1,6} +(.*?) *$", prose(markdown), re.MULTILINE):
        text = re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", heading)
        anchor = re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-")
        found.add(f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor)
        seen[anchor] += 1
    return found


def relative_links(markdown):
    text = re.sub(r"`[^`\n]*`", "", prose(markdown))
    inline = re.findall(r"\]\(([^)\s]+)[^)]*\)", text)
    by_reference = re.findall(r"^\[[^]]+\]: +(\S+)", text, re.MULTILINE)
    return [link for link in inline + by_reference if not re.match(r"[a-z]+:", link)]


def resolves(page, link):
    path, _, anchor = map(unquote, link.partition("#"))
    target = page.parent / path if path else page
    return target.exists() and (not anchor or (target.suffix == ".md" and anchor in anchors(target.read_text())))


def is_a_test(path, name):
    file = ROOT / path
    return file.is_file() and name in re.findall(DEFINITIONS[file.suffix], file.read_text(), re.MULTILINE)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_relative_link_resolves(page):
    assert [link for link in relative_links(page.read_text()) if not resolves(page, link)] == []


def test_every_test_that_holds_a_promise_exists():
    assert [f"{path}::{name}" for path, name in NAMED_TEST.findall(PROMISES) if not is_a_test(path, name)] == []


def test_every_promise_names_a_test():
    promised = PROMISES.partition("\n## What rid promises\n")[2].partition("\n## ")[0]
    promises = re.split(r"^\*\*", promised, flags=re.MULTILINE)[1:]
    assert promises
    assert [promise for promise in promises if not NAMED_TEST.search(promise)] == []


def test_anchors_are_made_as_on_github():
    page = "# `rid diff OLD NEW`\n## 2. Is it [true](a.md)?\n## last_good\n## Limits\n## Limits\n```\n# code\n```"
    assert anchors(page) == {"rid-diff-old-new", "2-is-it-true", "last_good", "limits", "limits-1"}


def test_a_missing_file_or_anchor_is_noticed():
    text = "[a](none.md) [`b`](promises.md#none) [c](#none) [d](promises.md) [e](https://a.example) `f[0](g)`"
    found = {link: resolves(ROOT / "docs/promises.md", link) for link in relative_links(text)}
    assert found == {"none.md": False, "promises.md#none": False, "#none": False, "promises.md": True}
