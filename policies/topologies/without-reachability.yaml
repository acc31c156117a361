# Three devices that report no reachability.
version: 1
subsystems:
  # Promises that every copy is fast, with small limits, as QEMU's controller does.
  - nqn: nqn.2026-01.io.reachd:all-fast
    reachability: false
    all_fast: true
    namespaces:
      - { nsid: 1, count: 2, size: 64MiB, mssrl: 128, mcl: 128 }
  # Can copy between namespaces, and promises nothing.
  - nqn: nqn.2026-01.io.reachd:no-promise
    reachability: false
    namespaces:
      - { nsid: 1, count: 2, size: 64MiB }
  # Has no Copy command.
  - nqn: nqn.2026-01.io.reachd:no-copy
    reachability: false
    copy_formats: []
    namespaces:
      - { nsid: 1, count: 2, size: 64MiB, block_size: 4096 }
