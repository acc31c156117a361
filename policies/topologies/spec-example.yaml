# The example of the NVMe specification's reachability chapter. Groups A to E are 1 to 5.
# Reachability is not transitive: 10 and 11 both reach 30, but not each other. 22 and 23 share a
# group and do not reach each other, because no association holds that group alone.
version: 1
subsystems:
  - nqn: nqn.2026-01.io.reachd:spec-example
    namespaces:
      - { nsid: 30, group: 1, size: 64MiB }
      - { nsid: 31, group: 1, size: 64MiB }
      - { nsid: 10, group: 2, size: 1MiB, command_set: memory }
      - { nsid: 20, group: 3, size: 1MiB, command_set: compute }
      - { nsid: 11, group: 4, size: 1MiB, command_set: memory }
      - { nsid: 22, group: 5, size: 1MiB, command_set: compute }
      - { nsid: 23, group: 5, size: 1MiB, command_set: compute }
    # The characteristics, and which namespaces are memory or compute, are this file's choice.
    associations:
      - { groups: [1, 2], characteristic: reachable }
      - { groups: [1], characteristic: fast }
      - { groups: [1, 4], characteristic: reachable }
      - { groups: [2, 3], characteristic: reachable }
      - { groups: [3, 4], characteristic: reachable }
      - { groups: [4, 5], characteristic: reachable }
