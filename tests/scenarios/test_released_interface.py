"""Today's interface against that of each release, which tests/fixtures/interface-* describe.

To describe a new release, make its folder with its Varlink definition and a policy that has every
key. Then run this file on its programs with REACHD_RECORD set to its version.
"""

import importlib
import json
import os
import re
import shutil

import pytest

from guest import CACHE
from harness import KIB, ROOT, seeded
from harness.programs import program, run
from harness.sim import fast, ns, one_subsystem, slow

RELEASES = sorted((ROOT / "tests/fixtures").glob("interface-*"))
DEFINITION = "io.reachd.Manager.varlink"
# What a benchmark recommends depends on its timings.
TIMED = re.compile(r"\.recommendation\.(?!policy|reason)")

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def declared_fields(interface, node, where):
    """Yields (place, type, whether it is optional) for a Varlink type and all within it."""
    optional = type(node).__name__ == "_Maybe"
    node = node.element_type if optional else node
    if type(node).__name__ == "_CustomType":
        node = interface.members[node.name].type
    kind = type(node).__name__
    yield where, kind, optional
    if kind in ("_Array", "_Dict"):
        yield from declared_fields(interface, node.element_type, f"{where}[]")
    elif kind == "_Enum":
        yield from ((f"{where}={value}", "value", True) for value in node.fields)
    elif kind == "_Struct":
        for name, field in node.fields.items():
            yield from declared_fields(interface, field, f"{where}.{name}")


def declarations(interface):
    """The fields that callers send, and those that they receive, by place."""
    sent, received = {}, {}
    for name, member in interface.members.items():
        kind = type(member).__name__
        parts = ([(sent, member.in_type), (received, member.out_type)] if kind == "_Method" else
                 [(received, member.type)] if kind == "_Error" else [])
        for found, node in parts:
            found.update((where, rest) for where, *rest in declared_fields(interface, node, name))
    return sent, received


def breaks_between(old, new):
    (old_sent, old_received), (sent, received) = declarations(old), declarations(new)
    for before, now, may_become_optional in ((old_sent, sent, True),
                                             (old_received, received, False)):
        for where, (kind, optional) in before.items():
            if where not in now or now[where][0] != kind:
                yield f"{where} is gone or has another type"
            elif now[where][1] not in (optional, may_become_optional):
                yield f"{where} is {'no longer' if optional else 'now'} optional"
    for where, (_, optional) in sent.items():
        if where not in old_sent and where.rpartition(".")[0] in old_sent and not optional:
            yield f"{where} is new and required"


@each_release
def test_the_socket_keeps_its_methods_fields_and_errors(release, daemon, monkeypatch):
    monkeypatch.syspath_prepend(CACHE / "python")
    varlink = importlib.import_module("varlink")
    released = (release / DEFINITION).read_text()
    with varlink.Client(f"unix:{daemon.socket}") as client:
        served = client.get_interface("io.reachd.Manager")
    assert list(breaks_between(varlink.Interface(released), served)) == []

    broken = (released.replace("uptime: float", "uptime: int")
              .replace("GetJob(id: int)", "GetJob(id: int, why: string)")
              .replace("error Busy (message: string)", "error Busy (message: ?string)"))
    assert len(list(breaks_between(varlink.Interface(released), varlink.Interface(broken)))) == 3


def shape(value, where=""):
    """Each field of a JSON value with its type, and with its value where that is a fixed word."""
    if isinstance(value, dict):
        return {line for key, item in value.items() for line in shape(item, f"{where}.{key}")}
    if isinstance(value, list):
        return {f"{where}: list", *(line for item in value for line in shape(item, f"{where}[]"))}
    is_word = where.rpartition(".")[2] in ("state", "path", "cause", "error_name", "action", "rule",
                                           "priority", "transport")
    kind = "number" if type(value) in (int, float) else type(value).__name__
    return {f"{where}: {value if is_word else kind}"}


def flags_of(*command):
    text = run(*command, "--help").stdout
    return {flag + ("=" if value else "")
            for flag, value in re.findall(r"^  (?:-\w, +| +)?(--[\w-]+)( [A-Za-z])?", text, re.M)}


def observe_flags():
    commands = re.findall(r"^  ([a-z]+) ", run(program("reachctl"), "--help").stdout, re.M)
    found = {"reachd": flags_of(program("reachd"))}
    found.update((f"flags of {name}", flags_of(program("reachctl"), name)) for name in commands)
    return found


def observe_commands(rig, release, tmp_path):
    """Uses each command as a script would, and notes its exit status and the shape of its JSON."""
    rig.start(one_subsystem([ns(nsid, 256 * KIB) for nsid in range(1, 5)],
                            [fast(1, 2), slow(1, 3)]),
              policy=(release / "policy.yaml").read_text())
    rig.fill(1)
    (tmp_path / "in.img").write_bytes(seeded(8 * KIB))
    (tmp_path / "ranges.txt").write_text("0 4096 512\n8192 0 512\n")
    shutil.copy(release / "policy.yaml", tmp_path)
    found = {}

    def observe(line):
        result = rig.daemon.ctl(*line.split(), "--json", status=None, cwd=tmp_path)
        found[line] = {f"exit {result.returncode}", *(
            field for field in shape(json.loads(result.stdout)) if not TIMED.match(field))}

    for line in (
            "copy nsid:1 nsid:2 --label limited --key k", "status 1", "wait 1",
            "copy nsid:1 nsid:2 nsid:3 nsid:4 --verify --no-sparse --priority high",
            "copy in.img nsid:2 --src-offset 4k --dst-offset 8k --length 4k --path host",
            "copy nsid:1 out.img --ranges ranges.txt --allow-mounted-source --reconnect 1",
            "copy nsid:1 nsid:3 --path device", "copy nsid:1 nsid:3 --path fast-only",
            "copy nsid:2 nsid:1", "copy nsid:1 nsid:99", "copy nsid:1 nsid:2 --length 1",
            "copy nsid:1 nsid:3 --key k", "copy nsid:1", "status 99", "jobs --state done",
            "explain nsid:1 nsid:2 --label limited", "explain nsid:1 nsid:2 nsid:3 out.img",
            "explain nsid:2 nsid:1", "list", "topology", "reload", "metrics", "doctor --no-kernel",
            "policy check policy.yaml", "policy check in.img",
            "bench nsid:1 nsid:2 --yes --sizes 128k --depths 1 --repeats 1 --warm-ups 0"):
        observe(line)
    job = rig.submit(1, 3, rate=KIB, key="slow")
    rig.daemon.wait_job(job, lambda seen: seen["bytes_done"])
    for verb in ("rate {} 2k/s", "pause {}", "cancel {}", "wait {}", "resume {}"):
        observe(verb.format(job))
        found[verb] = found.pop(verb.format(job))
    samples = re.findall(r"^(\w+)(?:\{(.*)\})? ", rig.daemon.ctl("metrics").stdout, re.M)
    found["names of the metrics"] = {
        f"{name} {','.join(re.findall(r'([a-z_]+)=', labels))}".strip() for name, labels in samples}
    return found


@each_release
def test_flags_exit_codes_and_json_fields_are_kept(release, rig, tmp_path):
    record = release / "commands.json"
    today = {**observe_flags(), **observe_commands(rig, release, tmp_path)}
    if release.name == f"interface-{os.environ.get('REACHD_RECORD')}":
        record.write_text("{\n" + ",\n".join(f"{json.dumps(key)}: {json.dumps(sorted(lines))}"
                                             for key, lines in today.items()) + "\n}\n")
    lost = {key: sorted(set(lines) - today.get(key, set()))
            for key, lines in json.loads(record.read_text()).items()}
    assert {key: lines for key, lines in lost.items() if lines} == {}
