"""The Ansible module reachd.nvme.job."""

from __future__ import annotations

import json
import uuid

from ansible.module_utils.basic import AnsibleModule

from ..module_utils import jobs
from ..module_utils.files import Files
from ..module_utils.varlink import DEFAULT_SOCKET, Failure, Object, call

DOCUMENTATION = r"""
module: job
short_description: Copy or clone to NVMe namespaces with reachd
description:
  - Has the daemon on the managed host copy a source to one or more destinations, and waits until
    the data is flushed. The destinations are overwritten without a question.
  - In check mode nothing is written. The task returns the plan, and fails if the job would be
    refused.
options:
  operation:
    description:
      - C(copy) moves exactly the bytes asked for, and does not look at what they are.
      - C(clone) makes a usable disk from an image in any common format. It runs C(reachctl clone)
        on the managed host, because images are decoded with the caller's rights.
      - C(explain) only says what C(copy) would do.
    type: str
    choices: [copy, clone, explain]
    default: copy
  source:
    description: A namespace, by its device, wwid, alias, C(NQN#NSID) or C(nsid:N); or the absolute
      path of a file or block device on the managed host.
    type: str
    required: true
  destinations:
    description: Up to 64 destinations, named like the source. A file that is missing is created.
    type: list
    elements: str
    required: true
  key:
    description:
      - Makes the task idempotent. If this user's job with this key is done, nothing is written
        again. If it is unfinished, the task waits for it. If it failed or is paused, the task
        resumes it. If it was cancelled, or is a clone that failed, the task starts a new one.
      - The key says nothing about contents, so put the version of the image into it. A different
        request under the same key fails, though check mode does not notice that.
      - Without a key, every run copies.
    type: str
  src_offset:
    description: Where to start reading, in bytes. Not for C(clone).
    type: int
  dst_offset:
    description: Where to start writing, in bytes. Not for C(clone).
    type: int
  length:
    description: How many bytes to copy. The default is the rest of the source. Not for C(clone).
    type: int
  path:
    description: Whether the device or the host moves the data.
    type: str
    choices: [auto, fastest, fast-only, device, host]
  verify:
    description: Compare each destination with the source afterwards.
    type: bool
  rate:
    description: The limit in bytes a second.
    type: int
  priority:
    description: The job's share of a busy controller.
    type: str
    choices: [high, normal, low]
  label:
    description: A word for lists, logs and policy rules.
    type: str
  reserve:
    description: Keep other hosts from writing the destinations, with an NVMe reservation.
    type: bool
  skip_identical:
    description: Write only the blocks that differ. Not for C(clone).
    type: bool
  allow_mounted_source:
    description: Read a source that is mounted read-write.
    type: bool
  format:
    description: The format of the image, if its content should not decide. Only for C(clone).
    type: str
  sha256:
    description: The checksum that the image file must have. Only for C(clone).
    type: str
  new_ids:
    description: Give each clone its own disk and partition GUIDs. Only for C(clone).
    type: bool
  socket:
    description: The socket of the host's daemon.
    type: path
    default: /run/reachd/reachd.sock
"""

EXAMPLES = r"""
- name: Put the image on this host's boot namespace, once
  reachd.nvme.job:
    operation: clone
    source: /srv/images/debian-13.1.qcow2
    destinations: [uuid.6d1c0e8a-3b52-4f07-8c91-2a7e5d40b3f6]
    key: debian-13.1
    verify: true

- name: Copy a namespace to two others, at 200 MiB/s at most
  reachd.nvme.job:
    source: golden
    destinations: ["nsid:101", "nsid:102"]
    rate: "{{ '200M' | human_to_bytes }}"
  register: result
"""

RETURN = r"""
job:
  description: The job, with the fields that C(reachctl status --json) prints.
  returned: when a job was made or found, also if it failed
  type: dict
plan:
  description: What would be done, with the fields that C(reachctl explain --json) prints.
  returned: for explain, and in check mode if the key has no job yet
  type: dict
error_name:
  description: The name of the daemon's error, such as C(Denied) or C(Busy).
  returned: when the request was refused
  type: str
"""

# These options have the names that the socket uses. The flags of reachctl have dashes instead.
SHARED_OPTIONS: Object = {
    "path": {"choices": ["auto", "fastest", "fast-only", "device", "host"]},
    "verify": {"type": "bool"},
    "rate": {"type": "int"},
    "priority": {"choices": ["high", "normal", "low"]},
    "label": {},
    "reserve": {"type": "bool"},
    "allow_mounted_source": {"type": "bool"},
}
COPY_OPTIONS: Object = {
    "src_offset": {"type": "int"},
    "dst_offset": {"type": "int"},
    "length": {"type": "int"},
    "skip_identical": {"type": "bool"},
}
CLONE_OPTIONS: Object = {"format": {}, "sha256": {}, "new_ids": {"type": "bool"}}
ARGUMENTS = {
    "operation": {"choices": ["copy", "clone", "explain"], "default": "copy"},
    "source": {"required": True},
    "destinations": {"type": "list", "elements": "str", "required": True},
    "key": {"no_log": False},
    "socket": {"type": "path", "default": DEFAULT_SOCKET},
    **SHARED_OPTIONS, **COPY_OPTIONS, **CLONE_OPTIONS,
}


def given_options(params: Object) -> Object:
    given = {name: params[name] for name in (*SHARED_OPTIONS, *COPY_OPTIONS, *CLONE_OPTIONS)
             if params[name] is not None and params[name] is not False}
    for name in COPY_OPTIONS if params["operation"] == "clone" else CLONE_OPTIONS:
        if name in given:
            raise Failure("Usage", f"{name} does not go with the operation {params['operation']}")
    return given


def open_request(params: Object, files: Files) -> Object:
    destinations = [files.add(word, writing=True) for word in params["destinations"]]
    return {"source": files.add(params["source"], writing=False), "destinations": destinations,
            **given_options(params)}


def explain(params: Object) -> Object:
    files = Files(trial=True)
    request = open_request(params, files)
    return call(params["socket"], "Explain", {**request, "files": files.indexes}, files.fds)


def copy(params: Object, key: str, repeated: bool) -> Object:
    files = Files(trial=False)
    try:
        request = open_request(params, files)
        if repeated and files.created:
            raise Failure("KeyInUse", f"the job with the key {key} wrote {files.created[0]}, "
                                      "which has since been removed")
        job = jobs.submit(params["socket"], {**request, "key": key}, files)
    except Failure as failure:
        if failure.name not in jobs.AWAY:
            files.remove_created()
        raise
    if repeated and job["state"] in ("paused", "failed"):
        jobs.resume(params["socket"], job, files)
    return jobs.wait(params["socket"], job, files)


def clone(module: AnsibleModule, *more: str) -> Object:
    params = module.params
    flags = [f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}")
             for name, value in given_options(params).items()]
    _, output, errors = module.run_command(
        [module.get_bin_path("reachctl", required=True), "clone", f"--socket={params['socket']}",
         "--json", "--yes", *flags, *more, "--", params["source"], *params["destinations"]],
        expand_user_and_vars=False)
    result: Object = json.loads(output) if output else {"error_name": "Failed", "error": errors}
    if "error_name" in result:
        raise Failure(result["error_name"], result["error"])
    return result


def run(module: AnsibleModule) -> Object:
    params = module.params
    if params["operation"] == "explain":
        return {"changed": False, "plan": explain(params)}
    is_clone = params["operation"] == "clone"
    earlier, key = jobs.find_attempt(params["socket"], params["key"] or uuid.uuid4().hex)
    if earlier and earlier["state"] in (("cancelled", "failed") if is_clone else ("cancelled",)):
        earlier = None
    changed = not earlier or earlier["state"] != "done"
    if module.check_mode and earlier:
        return {"changed": changed, "job": earlier}
    if module.check_mode:
        return {"changed": True,
                "plan": clone(module, "--dry-run") if is_clone else explain(params)}
    key = earlier["key"] if earlier else key
    job = clone(module, f"--key={key}") if is_clone else copy(params, key, bool(earlier))
    return {"changed": changed, "job": job}


def main() -> None:
    module = AnsibleModule(ARGUMENTS, supports_check_mode=True)
    try:
        result = run(module)
    except Failure as failure:
        module.fail_json(msg=str(failure), error_name=failure.name)
    job = result.get("job", {})
    for warning in (job or result["plan"]).get("warnings", []):
        module.warn(warning["message"])
    if job and job["state"] != "done" and not module.check_mode:
        module.fail_json(msg=f"job {job['id']} {job['state']}: {job.get('error', 'by request')}",
                         **result)
    module.exit_json(**result)


if __name__ == "__main__":
    main()
