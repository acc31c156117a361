# Your own device profiles, for models whose Copy differs from what they report. They are tried in
# order, before those that are built into reachd, and the first that matches is used. reachd reads
# this file when it starts. reachd(8) describes the keys.
version: 1
profiles:
#  - name: example-array
#    model: "Example Array *"
#    firmware: "4.*"
#    formats: [0, 2]
#    needs-feature-16h: false
#    max-ranges: 8
#    max-copy-size: 16MiB
