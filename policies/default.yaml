# A safe place to start: only root and the daemon's own user may copy, as with no policy at all.
# reachd-policy(5) describes every key. After an edit:
#
#   reachctl policy check FILE && reachctl reload
version: 1

# Names of your own for namespaces. `reachctl list` shows the wwids, which survive a reboot.
namespaces:
#  system: uuid.0f6b1a52-7c3e-4d19-9a44-5be2c1d0e7f3

# Members see and control every job, and may reload this file. To copy, they still need a rule.
#admin-group: storage

defaults:
  # With auto, the device copies only where it promises to be fast, which few arrays do. With
  # fastest, it also copies where it is measured to be faster than the host.
  path: auto
  resume-after-reboot: false # someone may have used the destination meanwhile

# The first rule that matches decides. If none does, everyone else is denied.
rules:
#  - name: protect-system
#    match: { destination: system }
#    action: deny
#  - name: storage-team
#    match: { group: storage }
#    action: allow
