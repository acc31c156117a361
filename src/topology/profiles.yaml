# The device profiles that are built into reachd. To add or replace one, put it in the file that
# reachd's --profiles option names. reachd(8) describes the keys.
version: 1
profiles:
  # Ceph's NVMe-oF gateway lists only format 0h, in which it copies the first range alone and
  # reports success. It takes format 2h whatever feature 16h says. An older gateway answers 2h with
  # Invalid Field, and the job then goes on through the host.
  - name: ceph-gateway
    model: Ceph bdev Controller
    formats: [0, 2]
    one-range-formats: [0]
    needs-feature-16h: false
