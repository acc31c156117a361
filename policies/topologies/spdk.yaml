# Imitates the Copy of SPDK's target: within one namespace, one range at a time, with no promise
# of speed. docs/known-targets.md has more.
version: 1
subsystems:
  - nqn: nqn.2026-01.io.reachd:like-spdk
    model: SPDK bdev Controller
    firmware: "26.09"
    reachability: false
    lba_status: false
    copy_formats: [0]
    namespaces:
      - { nsid: 1, count: 2, size: 64MiB, mssrl: 65535, mcl: 65535, msrc: 0 }
