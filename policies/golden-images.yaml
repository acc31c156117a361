# Golden images that CI clones onto its test namespaces, and that only the publisher may write.
version: 1

namespaces:
  golden-debian: uuid.6d1c0e8a-3b52-4f07-8c91-2a7e5d40b3f6
  # On a drive that is sometimes pulled. Without `removable`, the deny rule below would refuse
  # every copy to a namespace while it is away.
  golden-archive: { name: eui.0025385b71b07e2f, removable: true }

rules:
  - name: publish
    match: { user: image-builder, source: { kind: file }, destination: "golden-*" }
    action: allow
    verify: true

  # Holds for root too.
  - name: protect-golden
    match: { destination: "golden-*" }
    action: deny

  # Inside the device, a clone costs the host nothing.
  - name: ci-fast-clones
    match:
      group: ci
      source: "golden-*"
      destination: &test-namespaces { nqn: "nqn.2025-01.org.example:lab-*", nsid: 100-199 }
      characteristic: 02h
    action: allow
    path: fast-only
    jobs: 8

  # All other clones share one budget. A device that promises nothing is timed against the host.
  - name: ci-slow-clones
    match: { group: ci, source: "golden-*", destination: *test-namespaces }
    action: allow
    path: fastest
    priority: low
    rate: 200MiB/s

  # Lets a fan-out feed one test namespace from another.
  - name: ci-relays
    match: { group: ci, source: *test-namespaces, destination: *test-namespaces }
    action: allow
    priority: low
