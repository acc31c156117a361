# Two teams share a host. Each copies among its own namespaces and to and from its own files.
version: 1

admin-group: storage
queue-limit: 200 # unfinished jobs for each user

defaults:
  path: fastest # where a device promises nothing, it is timed against the host

# Leaves room on every controller for the applications that use it.
controllers:
  - { name: "*", rate: 2GiB/s, commands: 32 }

rules:
  - name: storage-team
    match: { group: storage }
    action: allow

  # A label is the caller's own word: here it only lets anyone ask for less.
  - name: analytics-background
    match:
      group: analytics
      label: "background*"
      source: &analytics [{ nqn: "nqn.2025-01.org.example:analytics" }, { kind: file }]
      destination: *analytics
    action: allow
    priority: low
    rate: 100MiB/s

  - name: analytics
    match: { group: analytics, source: *analytics, destination: *analytics }
    <<: &team
      action: allow
      rate: 800MiB/s # for the whole team
      job-rate: 400MiB/s
      jobs: 4

  - name: web
    match:
      group: web
      source: &web [{ nqn: "nqn.2025-01.org.example:web" }, { kind: file }]
      destination: *web
    <<: *team
    max-priority: high
