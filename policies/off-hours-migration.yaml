# Moves namespaces from an old array to a new one without troubling the working day. Submit all the
# jobs at once with `reachctl copy --detach`: they stop each morning and go on each night.
version: 1

defaults:
  verify: true

rules:
  # The old array is the way back, so nobody writes to it.
  - name: keep-old-array
    match: { destination: "nqn.2019-04.org.example:old-array" }
    action: deny

  - name: small-volumes
    match:
      <<: &migration
        user: [root, migrate]
        source: "nqn.2019-04.org.example:old-array"
        destination: "nqn.2025-01.org.example:new-array"
      max-size: 10GiB
    action: allow
    rate: 100MiB/s

  - name: large-volumes
    match: *migration
    action: allow
    window: [Mon-Fri 22:00-06:00, Sat-Sun]
    priority: low
    rate: 1GiB/s
    jobs: 2
    # Nothing else uses the new array yet.
    resume-after-reboot: true
