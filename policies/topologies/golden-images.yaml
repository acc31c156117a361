# A golden image and two pools of clones, behind a 10 Gb/s link. The device copies the image to
# the near pool. The far pool takes one copy through the host, and is fast within itself.
version: 1
link_speed: 10Gb/s
link_latency: 50us
subsystems:
  - nqn: nqn.2026-01.io.reachd:golden-images
    namespaces:
      - { nsid: 30, group: 1, size: 256MiB }
      - { nsid: 101, count: 4, group: 2, size: 256MiB } # near
      - { nsid: 201, count: 8, group: 3, size: 256MiB } # far
    associations:
      - { groups: [1, 2], characteristic: fast }
      - { groups: [1, 3], characteristic: slow }
      - { groups: [3], characteristic: fast }
