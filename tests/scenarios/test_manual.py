"""The examples of the README and of docs/copying.md, and the links between the pages."""

import re
import shlex

from harness import KIB, MIB, ROOT, assert_same, seeded
from harness.sim import fast, ns, one_subsystem


def commands(page):
    lines = re.findall(r"^reachctl (.*)", (ROOT / page).read_text(), re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


def test_the_readmes_commands_do_what_it_says(rig, tmp_path):
    rig.start(one_subsystem([ns(nsid, MIB, group=1) for nsid in (1, 2, 3)], [fast(1)]))
    before, image = rig.fill(1, 2, 3).expected, seeded(MIB // 2)
    (tmp_path / "golden.img").write_bytes(image)
    for words in commands("README.md"):
        rig.daemon.ctl(*(word.replace("/dev/nvme0n", "nsid:") for word in words), cwd=tmp_path)
    assert_same(rig.sim.read(2), image + before[1][len(image):])
    assert_same(rig.sim.read(3), image + before[3][len(image):])
    assert_same((tmp_path / "saved.img").read_bytes(), before[1])
    assert rig.sim.counters()["bytes_written"] == len(image)


def test_the_examples_of_fan_out_and_range_lists_work(rig, tmp_path):
    aliases = {"golden": "nsid:1", **{f"vm{n}": f"nsid:{n + 1}" for n in range(1, 5)}}
    rig.start(one_subsystem([*(ns(nsid, MIB) for nsid in range(1, 6)), ns(6, 11 << 30)]),
              policy={"version": 1, "namespaces": aliases})
    contents = rig.fill(*range(1, 6))
    rig.daemon.ctl(*commands("docs/copying.md")[0])
    contents.copied(*range(1, 6)).check()

    listing = tmp_path / "ranges.txt"
    listing.write_text(re.search("```\n(# source.*?)```", (ROOT / "docs/copying.md").read_text(),
                                 re.DOTALL)[1])
    data = (rig.sim.fill(6, length=64 * KIB) +
            rig.sim.fill(6, seed=1, offset=10 << 30, length=4 * KIB))
    rig.copy(6, tmp_path / "out.img", ranges=listing)
    assert_same((tmp_path / "out.img").read_bytes(), bytes(MIB) + data)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere_and_every_page_is_linked():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    linked = set()
    for page in pages:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = (page.parent / path).resolve() if path else page
            assert target.exists(), f"{page.name} links to {path}"
            assert not anchor or anchor in anchors(target), f"{page.name} links to #{anchor}"
            linked.add(target)
    assert set(pages[1:]) <= linked
