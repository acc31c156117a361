# Imitates the Copy of Ceph's NVMe-oF gateway, faults included. docs/known-targets.md has more.
version: 1
subsystems:
  # It lists only format 0h, in which it copies only the first range. It also takes format 2h.
  - nqn: nqn.2026-01.io.reachd:like-ceph
    model: Ceph bdev Controller
    reachability: false
    lba_status: false
    copy_formats: [0]
    first_range_only: [0]
    unlisted_formats: [2]
    ignores_fast_only: true
    namespaces:
      - { nsid: 1, count: 2, size: 64MiB, mssrl: 32767, mcl: 32767, msrc: 20 }
  # An older gateway has the same name, and answers format 2h with Invalid Field.
  - nqn: nqn.2026-01.io.reachd:like-older-ceph
    model: Ceph bdev Controller
    reachability: false
    lba_status: false
    copy_formats: [0]
    namespaces:
      - { nsid: 1, count: 2, size: 64MiB, mssrl: 32767, mcl: 32767, msrc: 0 }
