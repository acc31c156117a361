# Reachability belongs to a controller. Only the second can copy fast from 1 to 2, and only the
# first sees namespace 3. Try: reachsim --send SOCKET set-ana controller=1 state=inaccessible
version: 1
subsystems:
  - nqn: nqn.2026-01.io.reachd:two-controllers
    namespaces:
      - { nsid: 1, count: 3, size: 64MiB }
    controllers:
      - ana: optimized
        associations:
          - { groups: [1, 2], characteristic: slow }
      - ana: non-optimized
        namespaces: [1, 2]
        associations:
          - { groups: [1, 2], characteristic: fast }
