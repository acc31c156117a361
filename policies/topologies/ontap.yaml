# Imitates the Copy that NetApp documents for ONTAP 9.18.1: between the namespaces of a subsystem,
# at most 16 MB a command. The two controllers stand for an HA pair. We do not know whether ONTAP
# promises fast copies, so this one does not. docs/known-targets.md has more.
version: 1
subsystems:
  - nqn: nqn.2026-01.io.reachd:like-ontap
    model: NetApp ONTAP Controller
    firmware: "9.18.1"
    reachability: false
    copy_formats: [0, 2]
    namespaces:
      - { nsid: 1, count: 2, size: 64MiB, block_size: 4096, mssrl: 4096, mcl: 4096 }
    controllers:
      - { ana: optimized }
      - { ana: non-optimized }
