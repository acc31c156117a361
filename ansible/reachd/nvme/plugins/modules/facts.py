"""The Ansible module reachd.nvme.facts."""

from __future__ import annotations

from ansible.module_utils.basic import AnsibleModule

from ..module_utils.varlink import DEFAULT_SOCKET, Failure, Object, call, list_all

DOCUMENTATION = r"""
module: facts
short_description: Gather the NVMe namespaces and the topology that reachd sees
description:
  - Sets the fact C(reachd) to the host's namespaces, aliases and controllers. The fields are those
    that C(reachctl topology --json) prints.
options:
  socket:
    description: The socket of the host's daemon.
    type: path
    default: /run/reachd/reachd.sock
"""

EXAMPLES = r"""
- reachd.nvme.facts:

- ansible.builtin.debug:
    msg: "{{ ansible_facts.reachd.namespaces | selectattr('usable') | map(attribute='wwid') }}"
"""

RETURN = r"""
ansible_facts:
  description: The fact C(reachd).
  returned: success
  type: dict
  contains:
    version:
      description: The daemon's version.
      type: str
    namespaces:
      description: Each namespace, with its C(name), C(wwid), C(nqn), C(nsid), C(size), C(aliases)
        and more.
      type: list
    aliases:
      description: The policy's aliases, each with the C(namespace) that it stands for just now.
      type: list
    controllers:
      description: Each controller, with its reachability C(groups) and C(associations).
      type: list
"""

MAX_TRIES = 20


def join_parts(entries: list[Object], members: str) -> list[Object]:
    """An entry that is too long for its page goes on in the next, under the same ID."""
    joined: list[Object] = []
    for entry in entries:
        if joined and joined[-1]["id"] == entry["id"]:
            joined[-1][members] += entry[members]
        else:
            joined.append(entry)
    return joined


def read_topology(path: str, generations: set[int]) -> Object:
    facts = {field: list_all(path, f"List{field.title()}", field, generations)
             for field in ("namespaces", "aliases", "controllers")}
    for namespace in facts["namespaces"]:
        namespace["aliases"] = [alias["name"] for alias in facts["aliases"]
                                if alias.get("namespace") == namespace["name"]]
    for controller in facts["controllers"]:
        for field, members in (("groups", "nsids"), ("associations", "groups")):
            entries = list_all(path, f"List{field.title()}", field, generations,
                               controller=controller["name"])
            controller[field] = join_parts(entries, members)
    return facts


def gather(path: str) -> Object:
    for _ in range(MAX_TRIES):
        generations: set[int] = set()
        facts = read_topology(path, generations)
        if len(generations) == 1:
            return {"version": call(path, "GetDaemon", {})["version"], **facts}
    raise Failure("Failed", "the topology kept changing while it was being read")


def main() -> None:
    module = AnsibleModule({"socket": {"type": "path", "default": DEFAULT_SOCKET}},
                           supports_check_mode=True)
    try:
        module.exit_json(changed=False, ansible_facts={"reachd": gather(module.params["socket"])})
    except Failure as failure:
        module.fail_json(msg=str(failure), error_name=failure.name)


if __name__ == "__main__":
    main()
